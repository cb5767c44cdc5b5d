"""The follower of paths, on straight lines."""

from types import SimpleNamespace as Stub

import numpy as np

from jaxid.bifurcation.paths import STANDS_STILL, trace
from jaxid.bifurcation.problem import EDGE, Problem, Reading


class Straight(Problem):
    """Of one state and two parameters."""

    kind, goes_on_standing = "cycle_fold", False

    def __init__(self, direction):
        super().__init__(Stub(equations=Stub(count=2, confirms=lambda node: True)), np.ones(1))
        self.direction = np.array(direction, float)

    def correct(self, guess, row, across=None):
        return self.node(guess, self.direction * np.sign(row @ self.direction))

    def read(self, node):
        return Reading(np.ones(1), 0, {"stable": True})

    def event(self, test, node, before, after):
        return None

    def reach(self, node):
        return 1.0


@np.errstate(divide="ignore")
def through_the_middle(direction):
    line = Straight(direction)
    return trace(line.correct(np.array([0.0, 5, 5]), line.direction))


def test_a_curve_that_changes_only_its_states_is_soon_left():
    path = through_the_middle([1, 1e-7, 0])
    assert path.ends == (STANDS_STILL,) * 2 and len(path.steps) < 100


def test_a_curve_that_moves_slowly_is_followed_to_the_edges():
    assert through_the_middle([1, 0.02, 0]).ends == (EDGE,) * 2
