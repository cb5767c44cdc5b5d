"""Counting a map that is too large for the stand-in to compute.

An even sample of the map runs on the stand-in, which records the phase of every pass of every cell
and what each kernel executes. The whole map is then swept with kernels that only follow, for each
cell, the script of the nearest sampled one. Tiles, queues, launches and copies are the real ones.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from scipy.spatial import KDTree

from benchmarks.gpu.cards import Cost, Launch
from benchmarks.gpu.double import Double
from jaxid.compiler.cuda import running
from jaxid.compiler.cuda.program import Program
from jaxid.compiler.kernel import Target, never
from jaxid.compiler.phases import Course
from jaxid.compiler.signature import rows

_run, _launch = Course.run, Program.launch


def _kind(course: Course) -> Hashable:
    return course.types, *((number, phase.function) for number, phase in course.phases.items())


def _points(given: Any) -> np.ndarray:
    leaves = jax.tree.leaves(given)
    return np.nan_to_num(np.vstack([x.reshape(-1, x.shape[-1]) for x in leaves], dtype=float)).T


def _joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *parts)


def _some(cells: Any, chosen: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf[..., chosen], cells)


class Recording:
    """Of the sampled cells of one course. `script` says where each pass of each cell led."""

    def __init__(self, runs: list[tuple[Any, ...]], launches: dict[int, list[Launch]]) -> None:
        self.given, self.results, self.script, self.passes = _joined(runs)
        self.ends, self.launches = np.cumsum(self.passes), launches

    def nearest(self, given: Any) -> np.ndarray:
        known = _points(self.given)
        varying = np.flatnonzero(span := np.ptp(known, axis=0)) if len(known) > 1 else []
        if not len(varying):
            return np.zeros(len(_points(given)), int)
        tree = KDTree(known[:, varying] / span[varying])
        return tree.query(_points(given)[:, varying] / span[varying])[1]


@contextmanager
def all_on_the_card() -> Iterator[None]:
    with patch.object(running, "FEWEST_CELLS", 1):
        yield


def record(double: Double, sweep: Callable[[], Any]) -> tuple[Any, dict[Hashable, Recording]]:
    """What a `sweep` on one thread gives, and the recording of each of its courses."""
    runs, launches = defaultdict(list), defaultdict(lambda: defaultdict(list))

    def run(course: Course, given: Any, *rest: Any, **named: Any) -> Any:
        log: list[np.ndarray] = [np.zeros((0, 2), int)]

        def launch(program: Program, batch: Any, phase: int) -> None:
            with patch.object(double, "log", log):
                _launch(program, batch, phase)
            launches[_kind(course)][phase].append(double.launches[-1])

        with patch.object(Program, "launch", launch):
            results = _run(course, given, *rest, **named)
        cells, following = np.concatenate(log).T
        script = following[np.argsort(cells, kind="stable")]
        runs[_kind(course)].append(
            jax.tree.map(np.array, (given, results, script, np.bincount(cells)))
        )
        return results

    with patch.object(Course, "run", run), all_on_the_card():
        found = sweep()
    return found, {kind: Recording(runs[kind], launches[kind]) for kind in runs}


def mean_cost(launches: list[Launch]) -> Cost:
    costs, passes = zip(*((one.cost, one.useful) for one in launches), strict=True)
    return Cost(*np.average(costs, axis=0, weights=passes))


@dataclass(frozen=True)
class _Scripted:
    """It reads eight passes from each word of the script, which is then little to send."""

    name: str

    def __call__(self, cell: Any, script: Any) -> tuple[Any, Any]:
        (place, unused), *rest = cell
        return ((place + 1, unused), *rest), script[place >> 3] >> 8 * (place & 7) & 255


class _Rehearsal(Course):
    """Its records are as large as the real ones. It notes what is left for the CPU."""

    def __init__(self, course: Course, names: dict[int, str], script: np.ndarray) -> None:
        given, *rest = map(rows, course.call(course.first)[1].part_types)
        script = np.pad(script, (0, -len(script) % 8)).astype(np.uint8).view(np.int64)
        phases = {
            number: phase._replace(function=_Scripted(names.get(number, "unused")), shared=script)
            for number, phase in course.phases.items()
        }
        super().__init__(phases, ((0, np.zeros(given - 1)), *map(np.zeros, rest)), course.target)
        self.left = [np.zeros(0, int)]

    def resume(
        self, records: np.ndarray, lists: np.ndarray, checkpoint: Any, progress: Any
    ) -> None:
        self.left.append(records[:, 0])
        progress(len(records))


class Replay:
    """While it is `playing`, every course follows its recording on the stand-in.

    `extra` gives a kernel's cost with what the stand-in cannot count.
    """

    def __init__(
        self, double: Double, recordings: dict[Hashable, Recording], extra: Callable[..., Cost]
    ) -> None:
        self._double, self._recordings, self._names = double, recordings, defaultdict(dict)
        for k, (kind, recording) in enumerate(recordings.items()):
            for number, launches in recording.launches.items():
                name = self._names[kind][number] = f"{launches[0].name} {k} {number}"
                double.costs[name] = extra(launches[0], mean_cost(launches))
        self.remainders = self.overhead = 0.0  # in seconds; a real sweep has no overhead

    @contextmanager
    def playing(self) -> Iterator[None]:
        self.remainders = self.overhead = 0.0
        with patch.object(Course, "run", lambda *given, **named: self._play(*given, **named)):
            yield

    def _play(
        self, course: Course, given: Any, checkpoint: Any = never, progress: Any = int
    ) -> Any:
        on_cpu, began = Course(course.phases, course.record, Target.of()), time.thread_time()
        if (recording := self._recordings.get(_kind(course))) is None:
            return _run(on_cpu, given, checkpoint, progress)
        nearest, ends, passes = recording.nearest(given), recording.ends, recording.passes
        rehearsal = _Rehearsal(course, self._names[_kind(course)], recording.script)
        sent = (ends - passes)[nearest], np.zeros((len(rehearsal.record[0][1]), len(nearest)))
        self.overhead += time.thread_time() - began
        _run(rehearsal, sent, checkpoint, progress)
        began, places = time.thread_time(), np.concatenate(rehearsal.left)
        if len(places):  # the CPU computes these cells whole, and is charged for what was left
            cells = np.searchsorted(ends, places, side="right")
            _run(on_cpu, _some(recording.given, cells))
            share = (ends[cells] - places).sum() / passes[cells].sum()
            self.remainders += share * (time.thread_time() - began)
        results = _some(recording.results, nearest)
        self.overhead += time.thread_time() - began
        return results
