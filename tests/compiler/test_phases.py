"""Cells that pass through several kernels, by the example of Collatz's sequences."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

from jaxid.compiler.kernel import Target
from jaxid.compiler.phases import Course, Phase
from jaxid.compiler.signature import AGAIN, DONE

START, HALVE, TRIPLE, UNUSED = range(2, 6)


class Cell(NamedTuple):
    start: np.ndarray
    counts: tuple  # the steps, the highest number, and whether any was odd
    history: np.ndarray  # the number and the three before it
    odd: np.ndarray


RECORD = Cell(0.0, (0, 0.0, False), np.zeros((2, 2)), np.zeros(2, bool))


def moved(cell, number):
    steps, highest, _ = cell.counts
    history = jnp.concatenate([number[None], cell.history.ravel()[:3]]).reshape(2, 2)
    counts = steps + 1, jnp.maximum(highest, number), cell.odd[1]
    return cell._replace(counts=counts, history=history)


def following(number, halving):
    return jnp.where(number == 1, DONE, jnp.where(number % 2 == 0, halving, TRIPLE))


def start(cell, _):
    first = cell.start, (0, cell.start, False), jnp.full((2, 2), cell.start), np.zeros(2, bool)
    return Cell(*first), following(cell.start, HALVE)


def halve(cell, _):
    return moved(cell, number := cell.history[0, 0] / 2), following(number, AGAIN)


def triple(cell, factor):
    cell = cell._replace(odd=np.array([False, True]))
    return moved(cell, factor * cell.history[0, 0] + 1), HALVE


def collatz(target):
    phases = {
        START: Phase(start),
        HALVE: Phase(halve, loops=True),
        TRIPLE: Phase(triple, 3.0),
        UNUSED: Phase(lambda *_: 1 / 0),  # a phase is compiled only when a cell needs it
    }
    return Course(phases, RECORD, target)


def expected(count):
    found = []
    for number in range(1, count + 1):
        path = [number]
        while path[-1] > 1:
            path.append(3 * path[-1] + 1 if path[-1] % 2 else path[-1] // 2)
        found.append((len(path) - 1, max(path), number.bit_count() > 1))
    return np.transpose(found)


@pytest.mark.parametrize(("backend", "lanes"), [("native", 1), ("native", 8), ("xla", None)])
@pytest.mark.parametrize("count", [1, 3, 200])
def test_each_cell_takes_its_own_way(backend, lanes, count, monkeypatch):
    monkeypatch.setenv("JAXID_BACKEND", backend)
    done = []
    found = collatz(Target.of(lanes=lanes)).run(np.arange(1.0, count + 1), progress=done.append)
    np.testing.assert_array_equal(found, expected(count))
    assert sum(done) == count


def test_a_kernel_moves_only_the_arrays_that_it_uses():
    layout = collatz(Target.of()).compiled(HALVE).layout
    assert layout.read == (1, 2, 3, 4, 5) and layout.changed == 4


def test_an_endless_cell_can_be_interrupted():
    calls = iter(range(5))
    with pytest.raises(StopIteration):
        collatz(Target.of()).run(np.zeros(1), checkpoint=lambda: next(calls))


def test_arrays_that_do_not_fit_the_record_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        collatz(Target.of()).run(np.ones((2, 3)))
