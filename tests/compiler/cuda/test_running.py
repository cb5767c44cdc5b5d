"""What a card does with a course, on a stand-in for the driver and with Collatz's sequences."""

import itertools
import threading
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest

from jaxid.compiler.cuda import driver, program, running
from jaxid.compiler.kernel import Target
from jaxid.compiler.phases import Course, Phase
from jaxid.compiler.signature import DONE
from tests.compiler.test_phases import HALVE, START, TRIPLE, collatz, expected, triple

real = pytest.importorskip("cuda.bindings.driver")

from benchmarks.gpu.cards import A100, Cost, duration  # noqa: E402
from benchmarks.gpu.double import standing_in  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CELLS = 1000
# It has 256 threads, so that each takes several cells.
SMALL = A100._replace(multiprocessors=1)


@pytest.fixture
def card():
    with standing_in(SMALL) as double:
        yield double


def on_card():
    return Target.of(driver.survey()[0][0])


def run_and_compare(course=None, cells=CELLS):
    done, course = [], course or collatz(on_card())
    found = course.run(np.arange(1.0, cells + 1), progress=done.append)
    np.testing.assert_array_equal(found, expected(cells))
    assert sum(done) == cells and min(done) > 0


@pytest.fixture
def left(monkeypatch):
    """The number of cells that the CPU gets, each time that it gets any."""
    sizes, resume = [], Course.resume

    def noted(course, records, *rest):
        sizes.extend([len(records)] * bool(len(records)))
        resume(course, records, *rest)

    monkeypatch.setattr(Course, "resume", noted)
    return sizes


@dataclass(frozen=True)
class Countdown:
    """It stays by naming its own phase, and changes what it was given."""

    def __call__(self, cell, _):
        number, total, _ = cell
        return (number - 1, total + number, ()), jnp.where(number == 1, DONE, START)


def countdown():
    return Course({START: Phase(Countdown(), loops=True)}, (0, 0, ()), on_card())


@pytest.mark.parametrize(("cells", "fewest"), [(1, 1), (33, 1), (CELLS, 1), (CELLS, 64), (63, 64)])
def test_the_card_does_all_but_the_last_few_cells(card, left, monkeypatch, cells, fewest):
    monkeypatch.setattr(running, "FEWEST_CELLS", fewest)
    run_and_compare(cells=cells)
    assert sum(left) < fewest and bool(left) == (fewest > 1)
    assert bool(card.launches) == (cells >= fewest)


def test_only_the_given_values_the_results_and_the_lengths_of_lists_travel(card, monkeypatch):
    monkeypatch.setattr(running, "FEWEST_CELLS", 1)
    run_and_compare()
    card.counts.clear()
    run_and_compare()
    # A cell has one given word, three of result and its number. There are six lists.
    tally, shared = 8 * (2 + 6), 8 * 5
    launches = card.counts["cuLaunchKernel"]
    assert card.counts["bytes"] == CELLS * (8 + 24 + 4) + tally * (launches + 1) + shared
    assert card.counts["cuMemAlloc"] == 1 and not card.counts["cuModuleLoadData"]


def test_a_thread_takes_another_cell_when_its_own_is_done(card):
    numbers = np.tile([1, 2, 3, 30], 2500)
    countdown().run(numbers.copy())
    card.launches.clear()
    np.testing.assert_array_equal(countdown().run(numbers), numbers * (numbers + 1) // 2)
    useful, issued = (sum(getattr(x, name) for x in card.launches) for name in ("useful", "issued"))
    # With one cell for each thread, every warp would take 30 passes for a mean of 9.
    assert 0.9 * issued < useful <= numbers.sum()


def test_a_large_record_is_copied_whole(card):
    def begin(cell, _):
        return (*cell[:2], jnp.cumsum(cell[0] * np.arange(301.0))), HALVE

    def end(cell, _):
        return (cell[0], cell[2][::-3] - cell[2][:101], cell[2]), DONE

    phases, given = {START: Phase(begin), HALVE: Phase(end)}, np.arange(200.0)
    found = Course(phases, (0.0, np.zeros(101), np.zeros(301)), on_card()).run(given)
    sums = np.cumsum(np.outer(np.arange(301.0), given), axis=0)
    np.testing.assert_array_equal(found, sums[::-3] - sums[:101])
    assert {one.name for one in card.launches} == {"begin", "end"}


def test_launches_are_short_and_endless_cells_can_be_interrupted(card):
    card.costs["countdown"] = Cost(0, 2e5, 0, 0)  # about a millisecond for a pass
    calls = iter(range(5))
    with pytest.raises(StopIteration):
        countdown().run(np.zeros(CELLS, int), checkpoint=lambda: next(calls))
    seconds = [duration(launch, SMALL) for launch in card.launches]
    assert 0.9 * program.LONGEST_LAUNCH < seconds[-1] == max(seconds) <= program.LONGEST_LAUNCH


@pytest.mark.parametrize(
    ("right", "wrong", "kernel"),
    [
        ("fdiv double", "fmul double", "halve"),
        ("i64 %own, i64 %following", "i64 %own, i64 3", "start"),
    ],
)
def test_each_kernel_is_checked_for_its_numbers_and_its_lists(card, right, wrong, kernel):
    card.tamper = lambda ir: ir.replace(right, wrong) if ir.startswith(f"; {kernel}") else ir
    with pytest.warns(RuntimeWarning, match=f"results of {kernel} differ from the CPU's") as told:
        run_and_compare()
        run_and_compare()
    assert len(told) == 1


@pytest.mark.parametrize(
    ("call", "after"),
    [("cuLaunchKernel", 60), ("cuModuleLoadData", 1), ("cuMemcpyDtoHAsync", 420)],
)
def test_after_a_fault_the_cpu_starts_again_a_few_cells_at_a_time(
    card, left, monkeypatch, call, after
):
    monkeypatch.setattr(running, "MOST_HOST_CELLS", 400)
    calls = itertools.count()
    card.faults[call] = lambda: next(calls) >= after and real.CUresult.CUDA_ERROR_LAUNCH_FAILED
    with pytest.warns(RuntimeWarning, match=f"{call}: CUDA_ERROR_LAUNCH_FAILED") as told:
        run_and_compare()
    assert len(told) == 1 and left == [400, 400, 200]


def test_a_card_that_loses_a_cell_is_found_out(card):
    card.tamper = lambda ir: ir.replace("%length.at, i64 1 ", "%length.at, i64 0 ")
    with pytest.warns(RuntimeWarning, match="miscounted"):
        run_and_compare()


def test_a_full_card_takes_half_as_many_cells(card, left):
    card.free = 50_000  # a cell takes at least 128 bytes with its places on the lists
    run_and_compare()
    assert len(left) == 4 and max(left) < running.FEWEST_CELLS


def test_a_card_with_no_memory_is_given_up(card):
    card.free = 1000
    with pytest.warns(RuntimeWarning, match="too little free memory"):
        run_and_compare()


def test_cells_that_reach_a_phase_with_no_native_code_finish_on_the_cpu(card, left, monkeypatch):
    def in_single_precision(cell, factor):
        return triple(cell, factor.astype(np.float32).astype(float))

    monkeypatch.setattr(running, "MOST_HOST_CELLS", 400)
    usual = collatz(on_card())
    phases = {**usual.phases, TRIPLE: Phase(in_single_precision, 3.0)}
    run_and_compare(course := Course(phases, usual.record, usual.target))
    assert "float32" in course.call(TRIPLE)[0].obstacle
    assert {one.name for one in card.launches} == {"start", "halve"} and left[:2] == [400, 400]


def test_a_thread_with_no_stream_works_on_the_cpu_until_one_is_free(card, left, monkeypatch):
    monkeypatch.setattr(running, "MOST_HOST_CELLS", 300)
    streams, target = threading.Semaphore(0), on_card()
    with running.limited_to({target.gpu: streams}):
        found = collatz(target).run(np.arange(1.0, CELLS + 1), progress=lambda _: streams.release())
    np.testing.assert_array_equal(found, expected(CELLS))
    assert len(left) == 2 and left[0] == 300 and left[1] < running.FEWEST_CELLS
