"""One map of all that a cell can do: which kinds of attractor it has, and who is lost on them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxid.plotting.curves import draw_curves
from jaxid.plotting.keys.legends import legend, merged
from jaxid.plotting.keys.palette import DECIDED, SEVERAL
from jaxid.plotting.sweeps.cells import flag_codes
from jaxid.plotting.sweeps.maps import (
    extinction,
    fill,
    hatched_losses,
    hatching,
    present,
    unanswered,
)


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
    codes = flag_codes(regime)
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
    layers = present(layers)
    entries = fill(ax, result, layers | extinction(overall) | unanswered(overall))
    entries |= hatched_losses(ax, overall, losses)
    if (doubt := (result["undecided_starts"].values > 0) & (count > 0)).any():
        entries |= hatching(ax, result, "a start undecided", doubt, "....", outline=False)
    legend(ax, merged([entries, draw_curves(ax, result)]))
