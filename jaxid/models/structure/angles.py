"""States that enter a model only periodically, and states that only count time."""

import heapq
import math
from collections import defaultdict

import numpy as np

from jaxid.models.graph import Graph, Ref, Value
from jaxid.models.tracing import Traced

# The period of each operation in its argument. A rounding repeats but for a steady rise.
PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
ROUNDINGS = ("floor", "ceil", "round")
# Periods count as commensurate if a multiple of the longest, up to this one, holds them all.
MOST_MULTIPLES = 32


def _modulo(graph: Graph, value: Value) -> tuple[Value, Value] | None:
    """The operands, if it is a remainder: by `%`, by `mod`, or written out as `a - floor(a)`."""
    if not isinstance(value, Ref):
        return None
    node = graph.nodes[value.index]
    args = [graph.value(arg) for arg in node.args]
    if node.name == "rem" and not graph.moves(args[1]):
        return args[0], args[1]
    if node.name == "select_n":  # which mends the sign of a remainder
        for case, other in (args[1:3], args[2:0:-1]):
            if (found := _modulo(graph, case)) and other == graph.add(case, found[1]):
                return found
    if node.op == "sub" and isinstance(args[1], Ref):
        rounded = graph.nodes[args[1].index]
        if rounded.name == "floor" and rounded.args == node.args[:1]:
            return args[0], np.float64(1)
    return None


def lift(graph: Graph, value: Value, turn: Value = None) -> tuple[Value, Value]:
    """A map's next angle, as it is before whole turns are taken off, and the length of a turn.

    If no `turn` is given, it is that of the outermost remainder, or None if there is none.
    """
    if found := _modulo(graph, value):
        return lift(graph, *found) if turn is None or turn == found[1] else (value, turn)
    if not isinstance(value, Ref) or (node := graph.nodes[value.index]).op not in ("add", "sub"):
        return value, turn
    first, turn = lift(graph, graph.value(node.args[0]), turn)
    second, turn = lift(graph, graph.value(node.args[1]), turn)
    return getattr(graph, node.op)(first, second), turn


def _turns_once(
    traced: Traced,
    i: int,
    lifted: tuple[Value, Value],
    slopes: dict[int, Value],
    periods: list[Value],
) -> bool:
    """Whether a turn more of a map's state gives just a turn more of its next value."""
    graph, (value, turn) = traced.graph, lifted
    others = (graph.ref(rate).index for k, rate in enumerate(traced.rates) if k != i)
    if slopes.get(graph.ref(value).index) != 1 or not slopes.keys().isdisjoint(others):
        return False
    if turn is None or any(isinstance(length, Ref) for length in (turn, *periods)):
        return turn is None or all(period == turn for period in periods)
    return bool(abs(common_period(np.array(periods)[:, None])[0] / turn - 1) < 1e-11)


def angle_periods(traced: Traced) -> dict[int, list[Value]]:
    """For each state that reaches the rates only through periodic operations, their periods.

    The next value of a map's angle also holds the angle itself.
    """
    graph, users = traced.graph, defaultdict[int, list[int]](list)
    outputs = [graph.ref(value) for value in traced.outputs]
    periodic = {*PERIODS, *ROUNDINGS, "rem"}
    if not any(graph.nodes[index].name in periodic for index in graph.ancestors(outputs)):
        return {}
    lifts = [lift(graph, value) for value in traced.rates] if traced.discrete else []
    for index in graph.ancestors([*outputs, *(graph.ref(value) for value, _ in lifts)]):
        for arg in graph.nodes[index].args:
            users[arg].append(index)
    moving, found = graph.descendants([traced.time, *traced.state]), {}
    for i, state in enumerate(traced.state):
        slopes, periods = {state.index: np.float64(1)}, list[Value]()
        queue, last = sorted(users[state.index]), -1
        while queue:
            if (index := heapq.heappop(queue)) == last:
                continue
            if (slope := _slope(graph, last := index, slopes, moving, periods)) is None:
                break
            if isinstance(slope, Ref) or slope != 0:
                slopes[index] = slope
                for user in users[index]:
                    heapq.heappush(queue, user)
        else:
            if periods and (
                _turns_once(traced, i, lifts[i], slopes, periods)
                if traced.discrete
                else slopes.keys().isdisjoint(output.index for output in outputs)
            ):
                found[i] = list(dict.fromkeys(periods))
    return found


def _slope(
    graph: Graph, index: int, slopes: dict[int, Value], moving: set[int], periods: list[Value]
) -> Value | None:
    """A node's steady rise with the state, or None if it has none. Any period joins `periods`."""
    name, args = graph.nodes[index].name, graph.nodes[index].args
    rises = [slopes.get(arg, np.float64(0)) for arg in args]
    if name in ("add", "sub", "neg"):
        slope = getattr(graph, name)(*rises)
        known = not any(isinstance(rise, Ref) for rise in rises)
        return np.float64(0) if known and abs(slope) < 1e-14 * abs(rises[0]) else slope
    if name == "mul" and not moving.issuperset(args):
        side = int(args[1] in slopes)
        return graph.mul(rises[side], graph.value(args[1 - side]))
    if name == "div" and args[1] not in moving:
        return graph.div(rises[0], graph.value(args[1]))
    if name in PERIODS or name in ROUNDINGS:
        periods.append(graph.div(np.float64(PERIODS.get(name, 1)), rises[0]))
        return rises[0] if name in ROUNDINGS else np.float64(0)
    if name == "rem" and args[1] not in moving:
        periods.append(graph.div(graph.value(args[1]), rises[0]))
        return np.float64(0)
    return None


def common_period(periods: np.ndarray) -> np.ndarray:
    """The least common multiple of the finite (period, cell) values, or inf."""
    periods = np.where(np.isfinite(periods), np.abs(periods), np.nan)
    found, longest = np.full(periods.shape[1], np.inf), np.fmax.reduce(periods)
    for multiple in range(1, MOST_MULTIPLES + 1):
        counts = multiple * longest / periods
        fits = ~(np.abs(counts - np.round(counts)) > 1e-11 * counts).any(axis=0) & (longest > 0)
        found = np.where(fits & np.isinf(found), multiple * longest, found)
        if np.isfinite(found).all():
            break
    return found


def clocks(traced: Traced) -> list[int]:
    """The states that advance at a constant rate, and that the rest of the model reads."""
    graph = traced.graph
    moving = graph.descendants([traced.time, *traced.state])
    used, jumping = set(graph.ancestors(map(graph.ref, traced.outputs))), traced.jumping
    found = [
        i
        for i, (state, rate) in enumerate(zip(traced.state, traced.rates, strict=True))
        if state.index in used
        and i not in jumping
        and (rate.index not in moving if isinstance(rate, Ref) else rate != 0)
    ]
    return found if len(found) < len(traced.state) else []


def accumulators(traced: Traced) -> list[int]:
    """The states that move, but that nothing reads, unless it is an event that adds to them."""
    graph, read, reset = traced.graph, list(traced.rates), set[int]()
    for event in traced.events:
        read.append(event.condition)
        for i, value in event.jumps.items():
            node, own = graph.nodes[graph.ref(value).index], traced.state[i].index
            if node.op in ("add", "sub") and own in node.args[: 1 + (node.op == "add")]:
                read.append(graph.value(node.args[node.args[0] == own]))
            else:
                read.append(value)
                reset.add(i)
    used, jumping = set(graph.ancestors(map(graph.ref, read))), traced.jumping
    found = [
        i
        for i, (state, rate) in enumerate(zip(traced.state, traced.rates, strict=True))
        if state.index not in used
        and i not in reset
        and (isinstance(rate, Ref) or rate != 0 or i in jumping)
    ]
    return found if len(found) < len(traced.state) else []
