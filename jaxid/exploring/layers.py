"""What a map can show, as numbers to colour and the ticks of their key."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, to_hex

from jaxid.plotting.keys.palette import REGIME_COLOURS
from jaxid.plotting.sweeps.attractors import ZONES
from jaxid.plotting.sweeps.cells import communities, decided, regimes, swept
from jaxid.plotting.sweeps.exponent_scale import COLOURS, ExponentScale
from jaxid.plotting.sweeps.maps import COEXISTENCE, LOSS_COLOURS
from jaxid.plotting.sweeps.variables import classes, colour_scale, fields, known_values

_HAVE_LAYERS = {"regime", "lyapunov", "alive", "attractors", "period", "floquet"}
_HAVE_LAYERS |= {"mean", "minimum", "maximum"}


@dataclass(frozen=True)
class Layer:
    shade: np.ndarray  # from 0 to 1 along `palette`; NaN where there is nothing to show
    palette: list[str]
    ticks: dict[float, str]
    values: np.ndarray | None = None  # None where `ticks` name every shade


def layer_names(result: xr.Dataset) -> list[str]:
    names = ["regime", "exponent", "survivors", *["attractors"] * ("attractors" in result)]
    kinds = ("mean", "minimum", "maximum")
    ranges = [f"{kind} of {state}" for state in result["state"].values for kind in kinds]
    return [*names, "period", "Floquet exponent", *ranges, *_others(result)]


def _others(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Every further variable with one value for a cell, or for each state or quantity of a cell."""
    cells, found = {*swept(result), "state", "observable", "exponent"}, dict[str, xr.DataArray]()
    for name, values in result.data_vars.items():
        if name not in _HAVE_LAYERS and cells.issuperset(values.dims):
            found |= fields(result, str(name))
    return found


def layer(result: xr.Dataset, name: str) -> Layer:
    """`result` is `arranged`."""
    if name == "regime":
        return _kinds(result, {k: (m, REGIME_COLOURS[k]) for k, m in regimes(result).items()})
    if name == "survivors":
        whole, losses = communities(result, len(LOSS_COLOURS))
        lost = {k: (m, c) for (k, m), c in zip(losses.items(), LOSS_COLOURS, strict=False)}
        return _kinds(result, {"none extinct": (whole, COEXISTENCE), **lost})
    if name == "attractors":
        count = np.minimum(result["attractors"].values, len(ZONES) - 1)
        return _kinds(result, {k: (count == n, c) for n, (k, c) in enumerate(ZONES.items())})
    if name == "exponent":
        scale, values = ExponentScale.of(result), decided(result, "lyapunov")
        ticks = {float(scale.norm(tick)): f"{tick:.3g}" for tick in scale.ticks}
        shade = np.asarray(scale.norm(values.ravel())).reshape(values.shape)
        return Layer(np.clip(shade, 0, 1), _palette(COLOURS), ticks, values)
    if name in ("period", "Floquet exponent"):
        return _amounts(decided(result, "period" if name == "period" else "floquet"))
    if name in (others := _others(result)):
        kinds = classes(result, others[name])
        return _kinds(result, kinds) if kinds else _amounts(known_values(result, others[name]))
    kind, _, state = name.partition(" of ")
    return _amounts(decided(result, kind)[..., list(result["state"].values).index(state)])


def _kinds(result: xr.Dataset, kinds: dict[str, tuple[np.ndarray, str]]) -> Layer:
    kinds = {name: kind for name, kind in kinds.items() if kind[0].any()} or kinds
    shade, ticks = np.full(result["regime"].shape, np.nan), {}
    for place, (name, (mask, _)) in enumerate(kinds.items()):
        shade[mask] = middle = (place + 0.5) / len(kinds)
        ticks[middle] = name.replace("\\$", "$")
    return Layer(shade, [colour for _, colour in kinds.values()], ticks)


def _amounts(values: np.ndarray) -> Layer:
    norm, colours = colour_scale(values)
    places = np.linspace(0, 1, 5 * np.isfinite(values).any())
    ticks = {float(at): f"{norm.inverse(at):.4g}" for at in places}
    shade = np.ma.filled(norm(values.ravel()), np.nan).reshape(values.shape)
    return Layer(shade, _palette(colours), ticks, values)


def _palette(colours: Colormap) -> list[str]:
    return [to_hex(colour) for colour in colours(np.linspace(0, 1, 255))]
