import numpy as np
import pytest

from jaxid.mapping.execution.forecast import Forecast
from jaxid.mapping.execution.progress import ProgressMeter
from jaxid.mapping.execution.tiles import interleaved


@pytest.mark.parametrize("early", [0, 500])
def test_the_time_left_does_not_depend_on_when_a_tiles_cells_finish(early):
    now = [0.0]
    pace = ProgressMeter(1000, lambda: now[0])
    forecast = Forecast(pace, 1, [400, 600], lambda tile: tile[0], lambda: now[0])
    for region, cells, seconds in ((0, 40, 0.4), (1, 60, 3.0)):
        with forecast.timing([region] * cells):
            now[0] += seconds
            forecast(cells)
    with forecast.timing([1] * 540):
        forecast(early)
        for now[0] in (4.0, 10.0, 29.0):
            forecast.publish()
            assert pace.remaining() == pytest.approx(4 + 30 - now[0])
        assert pace.done == 100 + early


@pytest.mark.parametrize(("cells", "size"), [(1, 64), (100, 7), (4096, 2048), (65536, 16384)])
def test_tiles_hold_every_cell_once_and_each_samples_the_whole_grid(cells, size):
    tiles = list(interleaved(cells, size, pilots=2))
    assert sorted(np.concatenate(tiles)) == list(range(cells))
    assert all(0 < len(tile) <= size for tile in tiles)
    for tile in tiles if cells > 1000 else ():
        for place in (tile / cells, tile % 64 / 64):
            assert place.mean() == pytest.approx(0.5, abs=0.03)
