"""The model families, and random cells of each."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxid

# Each family has this many maps of SIDE x SIDE cells, each from its own start.
MAPS, DELAY_MAPS, SIDE = 4, 2, 5


@dataclass(frozen=True)
class Map:
    axes: dict[str, list[float]]
    params: dict[str, float]
    initial: dict[str, float]


@dataclass(frozen=True)
class Claim:
    """What jaxid says of the cell with these parameters and initial `values`."""

    values: dict[str, float]
    regime: str
    reason: str
    rule: str
    variables: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name]


@dataclass(frozen=True)
class Family:
    name: str
    field: str
    text: str
    params: dict[str, list[float]]
    starts: dict[str, list[float]]
    decades: Sequence[str] = ()  # the values that are drawn evenly on a log scale
    densities: bool | Sequence[str] = False  # the states that are positive, and may die out
    simplex: bool = False  # the states are shares of a whole
    angles: Sequence[str] = ()
    horizon: str = "0"  # a time beyond the last switch or the drift, in terms of the parameters
    longest_step: float = np.inf  # until the horizon, so that no smooth pulse is stepped over
    stiff: bool = False  # smooth and autonomous, and too stiff for an explicit method
    discrete: bool = False
    turn: float = 2 * np.pi  # of a map's angles
    forcing: int = 1  # the period with which a map depends on time

    @property
    def has_delays(self) -> bool:
        return "delay(" in self.text

    @property
    def maps(self) -> int:
        return DELAY_MAPS if self.has_delays else MAPS

    def model(self) -> jaxid.Model:
        if self.discrete or self.has_delays:
            return self._python_model()
        declared = ",".join(f"{name}={ends[0]}" for name, ends in self.params.items())
        with TemporaryDirectory() as folder:
            path = Path(folder, "family.ode")
            path.write_text("\n".join([f"par {declared}", *self.text.split(" ; "), ""]))
            return jaxid.load_model(path)

    def _python_model(self) -> jaxid.Model:
        lines = [line.replace("^", "**").split("=") for line in self.text.split(" ; ")]
        state = {left[:-1]: self.starts[left[:-1]][0] for left, _ in lines if left.endswith("'")}
        params = {name: ends[0] for name, ends in self.params.items()}

        @jaxid.model(state=state, params=params, discrete=self.discrete)
        def family(t: Any, s: Any, p: Any) -> dict[str, Any]:
            names = {"t": t} | {name: s[name] for name in state} | {n: p[n] for n in params}
            for left, right in lines:
                names[left] = eval(right, vars(jnp) | {"delay": jaxid.delay}, names)
            return {name: names[f"{name}'"] for name in state}

        return family

    def random_map(self, random: np.random.Generator) -> Map:
        """Random values of the first two parameters or states, at one draw of the others."""

        def draw(name: str, count: int | None = None) -> Any:
            if len(listed := (self.params | self.starts)[name]) > 2:
                return np.asarray(random.choice(listed, count, replace=False), float).tolist()
            low, high = listed
            if name in self.decades:
                return np.exp(random.uniform(np.log(low), np.log(high), count)).tolist()
            return np.asarray(random.uniform(low, high, count)).tolist()

        axes = {name: draw(name, SIDE) for name in [*self.params, *self.starts][:2]}
        params = {name: draw(name) for name in self.params if name not in axes}
        initial = {name: draw(name) for name in self.starts if name not in axes}
        if self.simplex:
            initial = {name: value / sum(initial.values()) for name, value in initial.items()}
        return Map(axes, params, initial)

    def claims(self, drawn: Map) -> list[Claim]:
        result = jaxid.sweep(self.model(), drawn.axes, params=drawn.params, initial=drawn.initial)
        claims = []
        for place in np.ndindex(result.regime.shape):
            cell = result.isel(dict(zip(result.regime.dims, place, strict=True)))
            values = {name: float(cell[name]) for name in drawn.axes} | drawn.params | drawn.initial
            words = (v.flag_meanings.split()[int(v)] for v in (cell.regime, cell.reason, cell.rule))
            variables = {str(name): variable.values for name, variable in cell.items()}
            claims.append(Claim(values, *words, variables))
        return claims


def families() -> list[Family]:
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [Family(name, **entry) for name, entry in listed.items()]
