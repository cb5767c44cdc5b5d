"""Heteroclinic cells are shown apart from undecided ones."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from jaxid import plot
from jaxid.attractors.outcome import Reason, Regime
from jaxid.plotting.categories import Category, categories, category
from jaxid.plotting.keys.palette import HETEROCLINIC
from tests.plotting.sweeps.test_maps import colours_at, key
from tests.plotting.synthetic import sweep_result

PLANE, LINE = {"a": [0, 1], "b": range(3)}, {"b": range(3)}
PICTURES = [
    *((PLANE, kind) for kind in ("overview", "regime", "exponent", "survivors", "surface", "mean")),
    *((LINE, kind) for kind in ("overview", "regime", "exponent", "range", "mean")),
]


def with_reason(axes, reason):
    result = sweep_result(axes, ["equilibrium", "equilibrium", "undecided"])
    result["reason"][..., 2] = reason
    return result


def legends(figure):
    found = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    return [text.get_text() for one in found for text in one.get_texts()]


def test_a_reason_does_not_overrule_a_regime():
    shown = category(list(Regime), Reason.HETEROCLINIC)
    expected = ["HETEROCLINIC" if one is Regime.UNDECIDED else one.name for one in Regime]
    assert [Category(code).name for code in shown] == expected


@pytest.mark.parametrize(("axes", "kind"), PICTURES)
def test_a_legend_names_heteroclinic_cells_once(axes, kind):
    names = legends(plot(with_reason(axes, Reason.HETEROCLINIC), kind))
    assert names.count("heteroclinic") == 1 and "undecided" not in names


def test_a_legend_names_them_only_if_there_are_some():
    names = legends(plot(with_reason(PLANE, Reason.UNSETTLED)))
    assert "undecided" in names and "heteroclinic" not in names


@pytest.mark.parametrize("axes", [PLANE, LINE])
def test_a_result_without_reasons_is_drawn_by_its_regimes(axes):
    result = with_reason(axes, Reason.HETEROCLINIC).drop_vars("reason")
    np.testing.assert_array_equal(categories(result), result["regime"])
    assert "undecided" in legends(plot(result))


@pytest.mark.parametrize(("found", "doubted"), [(0, False), (1, True)])
def test_a_heteroclinic_cycle_alone_casts_no_doubt_on_the_count(found, doubted):
    result = with_reason(PLANE, Reason.HETEROCLINIC)
    result["attractors"] = ("a", "b"), [[1, 1, found]] * 2
    result["undecided_starts"] = ("a", "b"), [[0, 0, 3]] * 2
    figure = plot(result, "attractors")
    assert ("a start undecided" in key(figure.axes[0])) == doubted
    if not found:
        np.testing.assert_allclose(colours_at(figure, [(0, 2)]), [to_rgb(HETEROCLINIC)], atol=0.01)
