"""The model families, and random cells of each."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import jaxid


@dataclass(frozen=True)
class Family:
    name: str
    field: str
    text: str
    params: dict[str, list[float]]
    starts: dict[str, list[float]]
    densities: bool = False
    simplex: bool = False
    angles: Sequence[str] = ()
    longest_step: float = np.inf

    def model(self) -> jaxid.Model:
        declared = ",".join(f"{name}={ends[0]}" for name, ends in self.params.items())
        with TemporaryDirectory() as folder:
            path = Path(folder, "family.ode")
            path.write_text("\n".join([f"par {declared}", *self.text.split(" ; "), ""]))
            return jaxid.load_model(path)

    def random_map(self, side: int, random: np.random.Generator) -> xr.Dataset:
        """Random values of the first two parameters, at one draw of the others and of the start."""
        names = list(self.params)
        axes = {name: random.uniform(*self.params[name], side) for name in names[:2]}
        params = {name: random.uniform(*self.params[name]) for name in names[2:]}
        initial = {name: random.uniform(*ends) for name, ends in self.starts.items()}
        if self.simplex:
            initial = {name: value / sum(initial.values()) for name, value in initial.items()}
        return jaxid.sweep(self.model(), axes, params=params, initial=initial)


def families() -> list[Family]:
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [Family(name, **entry) for name, entry in listed.items()]
