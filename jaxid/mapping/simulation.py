"""`simulate`: one orbit as a time series."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.attractors.settings import check_rtol, check_solver
from jaxid.errors import InputError
from jaxid.integration.trajectory import trajectory
from jaxid.mapping.dataset import dimension, labels, provenance
from jaxid.mapping.grid import number_list
from jaxid.models.definition import Model, with_values


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    rtol: float = 1e-10,
    solver: str = "auto",
) -> xr.Dataset:
    """Integrate one orbit.

    Args:
        model: From `@jaxid.model` or `jaxid.load_model`.
        times: Increasing times to report. The initial values hold at the first.
        params: Parameters to override, by name.
        initial: Initial values to override, by name.
        rtol: The solver's relative tolerance.
        solver: "tsit5", "kvaerno5", or "auto" for the second if the first runs out of steps.

    Returns:
        A Dataset with one variable per state, over `time`. If the orbit blows up or cannot be
        followed, the rest is NaN and the attribute `stopped` says so.
    """
    model = with_values(model, params, initial)
    times = number_list("`times`", times)
    if (np.diff(times) <= 0).any():
        raise InputError("`times` must increase strictly, such as np.linspace(0, 100, 1001).")
    check_rtol(rtol)
    check_solver(solver)
    with np.errstate(all="ignore"):
        states = trajectory(model, times, float(rtol), solver)
    for name, turn in model.angles.items():
        states[list(model.state).index(name)] %= turn
    attrs = provenance(model, "simulation", {"rtol": rtol, "solver": solver}, "cpu")
    if (lost := np.isnan(states[0])).any():
        attrs["stopped"] = (
            f"The orbit could not be followed beyond t = {times[lost.argmax() - 1]:g}: it blows "
            "up, its right-hand side is undefined there, or it needs too many steps."
        )
    variables = {
        dimension(name, {"time"}): ("time", values, labels(model, name))
        for name, values in zip(model.state, states, strict=True)
    }
    return xr.Dataset(variables, {"time": times}, attrs)
