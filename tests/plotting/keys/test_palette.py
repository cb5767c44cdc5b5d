"""Colours that share a picture stay apart under simulated colour blindness (Machado et al.)."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgba_array

from jaxid.plotting import equilibria
from jaxid.plotting.keys import palette
from jaxid.plotting.style import LINE_COLOURS
from jaxid.plotting.sweeps.attractors import DOT_COLOURS
from jaxid.plotting.sweeps.exponent_scale import COLOURS

with warnings.catch_warnings(action="ignore"):  # one of its docstrings has a stray backslash
    from colorspacious import cspace_convert

# In CAM02-UCS, where black and white are 100 apart and about 1 can just be noticed.
APART = 10
GAPS = [*palette.UNANSWERED.values()]
TOGETHER = {
    "zones": [*palette.DECIDED.values(), *palette.SEVERAL.values(), palette.EXTINCT, *GAPS],
    "survivors": [palette.COEXISTENCE, *palette.LOSS_COLOURS, palette.EXTINCT, *GAPS],
    "attractors": [*palette.COUNT_COLOURS.values(), *GAPS],
    "basins": [*palette.BASIN_COLOURS, *GAPS],
    "periods": [
        *palette.PERIOD_COLOURS,
        *(
            palette.OTHER_PERIODS,
            palette.AT_REST,
            palette.DECIDED["quasiperiodic"],
            palette.EXTINCT,
        ),
        *GAPS,
    ],
    "stability": [
        *equilibria.LOSS_COLOURS,
        *(palette.REGIME_COLOURS[n] for n in ("equilibrium", "periodic", "chaotic", "undecided")),
        palette.SEVERAL["two cycles"],
        palette.EXTINCT,
        palette.HETEROCLINIC,
    ],
    "branches": [*equilibria.BRANCH_COLOURS.values()],
    "orbit": [*DOT_COLOURS.values()],
    "lines": LINE_COLOURS,
}
VISIONS = [None, "protanomaly", "deuteranomaly", "tritanomaly"]


def seen(colours, vision):
    rgb = to_rgba_array(colours)[:, :3]
    if vision:
        space = {"name": "sRGB1+CVD", "cvd_type": vision, "severity": 100}
        rgb = cspace_convert(rgb, space, "sRGB1").clip(0, 1)
    return cspace_convert(rgb, "sRGB1", "CAM02-UCS")


def confused(colours, vision):
    pairs = combinations(zip(colours, seen(colours, vision), strict=True), 2)
    return [(a, b) for (a, x), (b, y) in pairs if np.linalg.norm(x - y) < APART]


def test_the_simulation_confuses_red_with_green():
    pair = ["#D62728", "#2CA02C"]
    assert confused(pair, "deuteranomaly") and not confused(pair, None)


@pytest.mark.parametrize("picture", TOGETHER)
def test_classes_can_be_told_apart(picture):
    assert {v: found for v in VISIONS if (found := confused(TOGETHER[picture], v))} == {}


def test_heteroclinic_cells_stand_out_in_greyscale():
    others = {*palette.REGIME_COLOURS.values(), palette.EXTINCT} - {palette.HETEROCLINIC}
    rgb = to_rgba_array([palette.HETEROCLINIC, *others])[:, :3]
    own, *lightness = cspace_convert(rgb, "sRGB1", "CIELab")[:, 0]
    assert np.abs(np.subtract(lightness, own)).min() >= APART


@pytest.mark.parametrize("vision", VISIONS)
def test_heteroclinic_cells_look_like_no_exponent(vision):
    own, scale = seen([palette.HETEROCLINIC], vision), seen(COLOURS(np.linspace(0, 1, 41)), vision)
    assert np.linalg.norm(scale - own, axis=-1).min() >= APART


@pytest.mark.parametrize("vision", VISIONS)
def test_the_exponent_shows_its_sign_and_darkens_with_its_size(vision):
    sizes = np.linspace(0.1, 0.5, 9)
    damped, chaotic = (seen(COLOURS(0.5 + sign * sizes), vision) for sign in (-1, 1))
    assert np.linalg.norm(damped[:, None] - chaotic, axis=-1).min() > APART
    assert (np.diff(damped[:, 0]) < 0).all() and (np.diff(chaotic[:, 0]) < 0).all()
