import numpy as np

from jaxid.invariants.floquet import multipliers


def test_the_trivial_multiplier_cannot_swamp_a_tiny_one():
    """Seven triangular maps, each between two random frames whose first axis is the flow."""
    random = np.random.default_rng(0)
    frames = np.linalg.qr(random.normal(size=(7, 3, 3)))[0]
    triangular = np.array([[1, 0.3, -0.2], [0, 0, -1e-3], [0, 1e-3, 0]])
    maps = np.roll(frames, -1, axis=0) @ triangular @ frames.swapaxes(1, 2)
    found = multipliers(maps[None], 5 * frames[None, :, :, 0])
    np.testing.assert_allclose(np.sort(found.values[:, 0] / 1e-21j), [-1, 1], atol=1e-10)
    assert found.leak < 1e-14
    np.testing.assert_allclose(multipliers(maps[None]).logs[0], 0, atol=1e-14)


def test_a_map_that_is_not_finite_spoils_only_its_own_cycle():
    maps = np.array([np.diag([0.5, -2]), np.full((2, 2), np.nan)])[:, None]
    np.testing.assert_allclose(multipliers(maps).logs, np.log([[2, np.nan], [0.5, np.nan]]))
