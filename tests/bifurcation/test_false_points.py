"""Places where a test changes sign by rounding, and nothing bifurcates."""

import numpy as np
import pytest

import jaxid
from jaxid.bifurcation.equations import Equations, Window
from jaxid.bifurcation.plane import LINES, Plane, grid_lines
from jaxid.bifurcation.survey import Survey, spread

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("effect", [0.8, 0.9])
def test_a_complex_pair_that_vanishes_on_a_face_is_no_hopf_point(effect):
    """With no cost and no omnivore, the rates of both `z` and `B` vanish whatever `B` is.

    So the branch ends at `C = 0` with two zero eigenvalues, and has no frequency there.
    """
    model = jaxid.load_model("intraguild")
    found = jaxid.continuation(model, {"C": (0, 0.5)}, params={"E": effect}, starts=0)
    inside = found.solutions[found.solutions.absent == ""]
    assert inside.C.min() < 1e-9 and inside.z.min() < 1e-9
    assert "hopf" not in set(found.points.kind) and not found.notes


@np.errstate(all="ignore")
def test_the_birth_of_a_doubled_cycle_on_a_canard_is_no_fold():
    """A multiplier of -1 is one of 1 on the cycle gone round twice."""
    window = Window({"h_y": (0.83, 4.15), "EH_z": (1, 5)})
    equations = Plane(Equations(jaxid.load_model("two_predator"), window)).equations
    survey = Survey(equations, grid_lines()[0, LINES[-1]])
    x, cells = equations.equilibria(q := survey.line.points(spread(8)))
    survey.equilibria(zip(x.T, q.T[cells], strict=True))
    survey.born_cycles()
    whole = [p for p in survey.paths if p.problem.kind == "cycle" and not p.problem.part.absent]
    assert [[event.kind for event in path.events] for path in whole] == [["period_doubling"], []]
