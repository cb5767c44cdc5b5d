import numpy as np
import pytest

from jaxid.plotting.sweeps.relief import refined, walled

SIDE = np.arange(128.0)
X, Y = np.meshgrid(SIDE, SIDE, indexing="ij")
INSIDE = np.s_[45:-45]  # of a mesh with three points to a cell


def test_a_slope_and_its_gaps_stay_as_they_are():
    slope = -1 - 0.3 * X - 0.1 * Y
    x, y, z = refined(SIDE, SIDE, slope)[0][INSIDE, INSIDE].T
    np.testing.assert_allclose(z, -1 - 0.3 * x - 0.1 * y, 1e-4)
    slope[3, 4] = np.nan
    np.testing.assert_array_equal(refined(SIDE, SIDE, slope)[1][::3, ::3], np.isfinite(slope))


def test_a_level_crest_between_the_cells_is_drawn_level():
    valley = -np.clip(1 - np.abs(Y - 30 - 0.13 * X), 0, 1)
    before, after = valley.min(axis=1), refined(SIDE, SIDE, valley)[0][INSIDE, :, 2].min(axis=1)
    assert np.ptp(before) == pytest.approx(0.5, abs=0.02)
    assert np.ptp(after) < np.ptp(before) / 4
    assert after.max() <= before.max()


def test_no_cell_changes_its_sign():
    z = np.random.default_rng(0).choice([-0.1, 0.1], X.shape)
    np.testing.assert_array_equal(np.sign(refined(SIDE, SIDE, z)[0][::3, ::3, 2]), np.sign(z))


@pytest.mark.parametrize("cells", [5, 1024])
def test_every_cell_is_a_point_of_the_mesh(cells):
    x, y = np.geomspace(1, 9, cells), np.array([0.0, 1, 3])
    points, known = refined(x, y, np.outer(x, y))
    assert known.all() and np.isin(x.round(9), points[:, 0, 0].round(9)).all()
    np.testing.assert_allclose(points[..., 2], points[..., 0] * points[..., 1])


def test_a_sharp_valley_nearly_along_the_grid_has_no_teeth():
    valley = -20 + np.minimum(np.abs(Y - 40 - 0.04 * X), 15)  # its floor is level
    floor = refined(SIDE, SIDE, valley)[0][INSIDE, :, 2].min(axis=1)
    assert np.ptp(floor) < np.ptp(valley.min(axis=1)) / 8


def test_a_wall_drops_straight_from_the_rim_to_zero():
    points = np.stack([X, Y, 1 + X], axis=-1)
    wide, shades = walled(points, np.ones((127, 127, 4)))
    np.testing.assert_array_equal(wide[1:-1, 1:-1], points)
    np.testing.assert_array_equal(wide[1:-1, 0], points[:, 0] * [1, 1, 0])
    assert shades.shape == (129, 129, 4) and (shades[..., 3] == 1).all()
