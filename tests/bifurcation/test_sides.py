"""The stable side of a curve, in the table and in the picture."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jaxid


@jaxid.model(state={"x": 0.5, "y": 0.5}, params={"a": 0.0, "b": 0.0})
def takens(t, u, p):
    """Equilibria exist for 4a < b², and the left one is stable while x < 0: Hopf at a = 0 > b."""
    return {"x": u.y, "y": p.a + p.b * u.x + u.x**2 + u.x * u.y}


@pytest.fixture(scope="module")
def diagram():
    return jaxid.continuation(takens, {"a": (-1, 1), "b": (-1.5, 1.5)}, cycles=False)


def test_the_stable_side_is_that_of_the_normal_form(diagram):
    # The Hopf curve's stable side is a < 0. So is the fold's, where it has one: at b > 0.
    seen = set()
    for _, curve in diagram.points.groupby("branch"):
        expected = np.sign(np.gradient(curve.b)) * ((curve.kind == "hopf") | (curve.b > 0))
        plain = curve.kind.isin(["hopf", "fold"]) & (curve.b.abs() > 1e-6)
        np.testing.assert_array_equal(curve.stable_side[plain], expected[plain])
        seen |= set(curve.kind[curve.stable_side != 0])
    assert seen == {"hopf", "fold"}


def test_ticks_are_drawn_on_that_side_and_notes_are_not_drawn(diagram):
    figure = jaxid.plot(replace(diagram, notes=("A curve could not be started.",)).to_dataset())
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    inked = np.asarray(canvas.buffer_rgba())[::-1, :, 0] < 200
    (x, low), (_, high) = figure.axes[0].transData.transform([(0, -1.3), (0, -0.7)]).astype(int)
    assert inked[low:high, x - 4].any() and not inked[low:high, x + 4].any()
    assert figure.get_suptitle() == "takens"
    pyplot.close(figure)


def test_a_diagram_saved_without_sides_is_still_drawn(diagram):
    figure = jaxid.plot(diagram.to_dataset().drop_vars("point_stable_side"))
    named = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert "Hopf" in named and not any("stable side" in name for name in named)
    pyplot.close(figure)
