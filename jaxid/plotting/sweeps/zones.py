"""One map of all that a cell can do: which kinds of attractor it has, and who is lost on them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxid.attractors.outcome import Reason
from jaxid.plotting.keys.legends import legend
from jaxid.plotting.keys.palette import DECIDED
from jaxid.plotting.sweeps.maps import curves, fill, hatched, hatched_losses, unanswered

# Apart from the colours of one attractor in lightness as well as in hue.
SEVERAL = {
    "two equilibria": "#9580D8",
    "equilibrium and cycle": "#44AA99",
    "two cycles": "#E69F00",
    "two, with chaos or a torus": "#7A3A00",
    "three or more": "#882255",
}
HETEROCLINIC = "undecided: heteroclinic"


def on_every_attractor(result: xr.Dataset) -> xr.Dataset:
    """The result with the first attractor's regime, and the species that live on any."""
    found = result["attractors"] > 0
    first = result["attractor_regime"].isel(attractor=0)
    return result.assign(
        regime=result["regime"].copy(data=np.where(found, first, result["regime"])),
        alive=result["attractor_alive"].any("attractor").where(found, True),
    )


def draw_zone_map(ax: Axes, result: xr.Dataset, losses: Sequence[str] | None = None) -> None:
    """Colour for the attractors found, and hatching where a species is lost on all of them."""
    regime, count = result["attractor_regime"], result["attractors"].values
    codes = dict(zip(regime.flag_meanings.split(), regime.flag_values, strict=True))
    each = {name: (regime.values == codes[name]).sum(axis=-1) for name in DECIDED}
    points, cycles, two = each["equilibrium"], each["periodic"], count == 2
    several = (
        two & (points == 2),
        two & (points == 1) & (cycles == 1),
        two & (cycles == 2),
        two & (points + cycles < 2),
        count > 2,
    )
    overall = on_every_attractor(result)
    layers = {name: ((count == 1) & (each[name] == 1), DECIDED[name]) for name in DECIDED}
    layers |= {name: (mask, SEVERAL[name]) for name, mask in zip(SEVERAL, several, strict=True)}
    layers = {name: layer for name, layer in layers.items() if layer[0].any()}
    layers |= unanswered(overall)
    if (endless := (count == 0) & (result["reason"].values == Reason.HETEROCLINIC)).any():
        layers[HETEROCLINIC] = endless, "#BDBDBD"
    entries = fill(ax, result, layers)
    entries |= hatched_losses(ax, overall, losses)
    if (doubt := (result["undecided_starts"].values > 0) & (count > 0)).any():
        entries["a start undecided"] = hatched(ax, result, doubt, "....", outline=False)
    legend(ax, entries | curves(ax, result))
