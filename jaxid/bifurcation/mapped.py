"""The cycles of a map, for its curves to account for."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxid.attractors.settings import Settings
from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.cycles.likeness import SAME, Outlines
from jaxid.bifurcation.cycles.seed_orbits import Sighting, attracting, settled, sighted
from jaxid.bifurcation.equations import SPAN, Equations, logarithmic
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.problem import Node
from jaxid.integration.field import scatter
from jaxid.mapping.dataset import dimension

# Of a finer map, only this many evenly spaced rows and columns are read.
MOST_ROWS = 1024
# The starts within a cycle's range that look for it, if the cell's own initial state does not.
STARTS_WITHIN = 32
_KEPT_SETTINGS = "transient", "duration", "rtol", "early_exit", "max_steps", "solver"


@dataclass(frozen=True, eq=False)
class MappedCycle(Sighting):
    """A map holds no phase of its cycles, so the cell is integrated again as the map did it."""

    params: np.ndarray  # to the last bit, on which a chaotic transient depends
    starts: np.ndarray  # (state, start)
    settings: Settings

    def solved(self, line: Line) -> Node | None:
        equations, (low, high) = self.part.equations, self.extremes[:, :, None]
        wanted = Outlines.of([self.outline])
        for x in (self.starts, low + (high - low) * scatter(STARTS_WITHIN, len(low))):
            q, params = (own[:, None].repeat(x.shape[1], axis=1) for own in (self.q, self.params))
            for orbit in settled(equations, self.forcing, x, q, params, self.settings):
                if Outlines.of([orbit.outline]).gap(wanted)[0] < SAME:
                    return orbit.solved(line)
        return None


def mapped_cycles(
    result: xr.Dataset, equations: Equations, forcing: Forcing | None
) -> list[Sighting]:
    """Enough of the map's attracting cycles to stand for all. A map of equilibria has none."""
    if "regime" not in result.data_vars:
        return []
    axes = {name: dimension(name) for name in equations.window.ranges}
    strides = {dim: slice(None, None, -(-result.sizes[dim] // MOST_ROWS)) for dim in axes.values()}
    result = result.isel(strides).sel(state=equations.names)
    prefix = "attractor_" if "attractor_regime" in result.data_vars else ""
    cells = result[f"{prefix}regime"].variable.sizes

    def flat(name: str, **own: int) -> np.ndarray:
        return result[name].variable.set_dims({**own, **cells}).values.reshape(*own.values(), -1)

    regime, floquet, period = (flat(prefix + name) for name in ("regime", "floquet", "period"))
    if not len(cyclic := np.flatnonzero(attracting(regime, floquet, period))):
        return []
    states = len(equations.names)
    extremes = np.array([flat(prefix + end, state=states) for end in ("minimum", "maximum")])
    values = {name: flat(dim).astype(float) for name, dim in axes.items()}
    q = np.array([_coordinates(values[k], *ends) for k, ends in equations.window.ranges.items()])
    # Cycles that lack different species differ in range too, and subharmonics differ in period.
    same = np.zeros(len(cyclic), int)
    rough = Outlines(same, same, np.log(period[cyclic]), q[:, cyclic], *extremes[..., cyclic])
    chosen = cyclic[rough.thinned()]
    params = np.array([values[name] for name in equations.field.free])
    points = flat("attractor_point", state=states) if prefix else None
    recorded = json.loads(result.attrs["settings"])
    settings = Settings(**{name: recorded[name] for name in _KEPT_SETTINGS if name in recorded})
    found: list[Sighting] = []
    for k, fields in sighted(
        equations, forcing, q[:, chosen], period[chosen], extremes[..., chosen]
    ):
        starts = np.array([equations.start, *([] if points is None else [points[:, chosen[k]]])])
        own = params[:, chosen[k]]
        found.append(MappedCycle(**fields, params=own, starts=starts.T, settings=settings))
    return found


def _coordinates(values: np.ndarray, low: float, high: float) -> np.ndarray:
    if logarithmic(low, high):
        return SPAN * np.log(values / low) / np.log(high / low)
    return SPAN * (values - low) / (high - low)
