"""The period of the forcing in each cell of a finished sweep."""

import numpy as np
import xarray as xr

from jaxid.integration.clocks import forced_cells, without_clocks
from jaxid.integration.field import Field
from jaxid.integration.forcing import forcing_period
from jaxid.mapping.dataset import dimension
from jaxid.mapping.grid import Grid
from jaxid.mapping.origin import stored_model


def with_forcing_period(result: xr.Dataset) -> xr.Dataset:
    """With the variable `forcing_period`, if the model is known and is a periodically forced flow.

    It is infinite in any cell whose forcing has no period.
    """
    wanted = "forcing_period" not in result and "model" in result.attrs
    if not wanted or (model := stored_model(result)) is None or model.discrete:
        return result
    regime = result["regime"]
    columns = {
        name: result[dimension(name)].broadcast_like(regime).transpose(*regime.dims).values.ravel()
        for name in (*model.params, *model.state)
        if dimension(name) in result.coords
    }
    grid = Grid(model, columns, numbers := np.arange(regime.size))
    field, cells = Field(model, grid.free), grid.cells(numbers)
    if field.clocks:
        field, cells = Field(*without_clocks(field)), forced_cells(field, *cells)
    if np.isinf(period := forcing_period(field, *cells).period).all():
        return result
    return result.assign(forcing_period=(regime.dims, period.reshape(regime.shape)))
