"""A model as smooth pieces, between which a switch changes or an event fires.

The *mode* holds the outcome of every test and rounding, and the side of zero that each event's
condition is on. With the mode held, the right-hand side is smooth, even a little past a switch.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxid.errors import InputError
from jaxid.models import elementary
from jaxid.models.graph import Node, Ref
from jaxid.models.program import Program, extract, run
from jaxid.models.structure.angles import PERIODS, ROUNDINGS, clocks
from jaxid.models.tracing import Traced

_TESTS = ("lt", "le", "gt", "ge")
_SWITCHES = (*_TESTS, *ROUNDINGS, "sign", "rem")
# A smooth pulse or ramp is centred where the argument of one of these passes zero.
_SHAPES = ("integer_power", "square", "abs", "tanh", "logistic", "exp", "erf", "atan")


class Evaluation(NamedTuple):
    rates: Array
    mode: Array  # as it should be at this point
    levels: Array  # for each entry of the mode, a function that is zero where it changes
    phases: Array  # the arguments of sines and cosines


@dataclass(frozen=True)
class Piecewise:
    """The outputs of `program` are the rates, then the events' conditions, then the landmarks.

    A landmark changes nothing. A step ends where one is zero, and so cannot miss a pulse there.
    The mode has an entry for each of the `switches`, each event and each landmark, in that order.
    """

    program: Program
    states: int
    switches: tuple[int, ...]  # nodes of the program, as are the `phases`
    phases: tuple[int, ...]
    directions: tuple[int, ...]
    jumps: tuple[Program, ...]  # the new states after each event
    at_start: tuple[Program, ...]
    bounds: tuple[tuple[float, float], ...]

    @property
    def entries(self) -> int:
        return len(self.switches) + len(self.program.outputs) - self.states

    def evaluate(
        self, inputs: list[Any], mode: Array, held: Any = True, jitter: Array | None = None
    ) -> Evaluation:
        """The switches that are `held` follow `mode`. `jitter` imitates rounding in each sum."""
        values: list[Any] = []
        outcomes, levels, held = [], [], jnp.broadcast_to(held, mode.shape)
        places = {index: k for k, index in enumerate(self.switches)}
        factors = None if jitter is None else jittered(np.ones(len(self.program.nodes)), jitter, 0)
        for index, node in enumerate(self.program.nodes):
            args = [values[arg] for arg in node.args]
            if node.op == "input":
                value = inputs[node.detail]  # type: ignore[call-overload]
            elif factors is not None and node.op in ("add", "sub"):
                value = run(node, [args[0] * factors[index], args[1]])
            elif node.name == "sqrt":  # whose own slope at zero would make every derivative NaN
                root = elementary.exact_power if node.exact else elementary.power
                value = root(elementary.undershot(args[0], 0.5), jnp.asarray(0.5))
            else:
                value = run(node, args)
            if (k := places.get(index)) is not None:
                outcome, level = _outcome(node.name, args, value)
                taken = jnp.where(held[k], mode[k], outcome)
                value = (
                    args[0] - taken * args[1] if node.name == "rem" else taken.astype(value.dtype)
                )
                outcomes.append(outcome)
                levels.append(level)
            values.append(value)
        outputs = [values[index] for index in self.program.outputs]
        rates, watched = outputs[: self.states], outputs[self.states :]
        outcomes += [jnp.where(level > 0, 1.0, -1.0) for level in watched]
        parts = rates, outcomes, levels + watched, [values[index] for index in self.phases]
        return Evaluation(*(jnp.array(part, float) for part in parts))

    def downstream(self) -> np.ndarray:
        """Which (entry, other entry) of the mode may have to change along with the first."""
        found = np.eye(self.entries, dtype=bool)
        for k, index in enumerate(self.switches):
            reached = _reached(self.program.nodes, {index})
            found[k, : len(self.switches)] = [other in reached for other in self.switches]
        return found


def jittered(values: Any, jitter: Array | None, seed: int) -> Array:
    """The values with relative errors: fixed random patterns, weighted by `jitter`."""
    if jitter is None:
        return values
    patterns = np.random.default_rng(seed).uniform(-1, 1, (*values.shape, len(jitter)))
    return values * (1 + (patterns * jitter).sum(axis=-1))


def _outcome(name: str, args: list[Any], value: Array) -> tuple[Array, Array]:
    if name in _TESTS:
        return value.astype(float), (args[0] - args[1]).astype(float)
    if name == "sign":
        return value.astype(float), args[0].astype(float)
    count = args[0] / args[1] if name == "rem" else args[0] + 0.5 * (name == "round")
    return (jnp.trunc(count) if name == "rem" else value).astype(float), count - jnp.round(count)


def _reached(nodes: tuple[Node, ...], sources: set[int]) -> set[int]:
    reached = set(sources)
    for index, node in enumerate(nodes):
        if not reached.isdisjoint(node.args):
            reached.add(index)
    return reached


def _truncations(program: Program, names: dict[int, str], inputs: int) -> set[int]:
    """The nodes among `names` that cast a float to an integer, as for an index."""
    casts = [index for index, name in names.items() if name == "convert_element_type"]
    if not casts:
        return set()
    ends = replace(program, outputs=(*casts, *(program.nodes[i].args[0] for i in casts)))
    with jax.enable_x64(True):
        kinds = [one.dtype.kind for one in jax.eval_shape(ends.__call__, *np.zeros(inputs))]
    return {i for k, i in enumerate(casts) if kinds[k] in "iu" and kinds[len(casts) + k] == "f"}


def piecewise(traced: Traced, bounds: Any) -> tuple[Piecewise, list[np.ndarray]]:
    """The model's pieces, and the constants of its programs: the main one, then the jumps."""
    graph, inputs = traced.graph, [traced.time, *traced.state, *traced.free]
    outputs = [*traced.rates, *(event.condition for event in traced.events)]
    timers = [traced.state[i] for i in clocks(traced)]
    timed = graph.descendants([traced.time, *timers])
    timed -= graph.descendants(set(traced.state) - set(timers))
    needed = [graph.nodes[index] for index in graph.ancestors(map(graph.ref, outputs))]
    landmarks = {node.args[0] for node in needed if node.name in _SHAPES} & timed
    program, constants = extract(graph, inputs, [*outputs, *map(Ref, sorted(landmarks))])
    moving = _reached(program.nodes, set(range(1 + len(traced.state))))
    names = {i: program.nodes[i].name for i in sorted(moving)}
    stateful = _reached(program.nodes, set(range(1, 1 + len(traced.state))))
    for index in stateful:
        if names[index] in [f"whole {name}" for name in _SWITCHES]:
            raise InputError(
                f"solve cannot locate the jumps of {names[index].split()[1]!r} on this large array "
                "of states, so its derivatives would be wrong. Use a smooth function, or simulate."
            )
    casts = _truncations(program, names, len(inputs) + len(constants))
    jumps = [
        extract(graph, inputs, [new.get(i, old) for i, old in enumerate(traced.state)])
        for new in (*(event.jumps for event in traced.events), *traced.at_start)
    ]
    programs, events = tuple(jump[0] for jump in jumps), len(traced.events)
    pieces = Piecewise(
        program,
        len(traced.state),
        switches=tuple(i for i, name in names.items() if name in _SWITCHES or i in casts),
        phases=tuple(program.nodes[i].args[0] for i, name in names.items() if name in PERIODS),
        directions=tuple(event.direction for event in traced.events),
        jumps=programs[:events],
        at_start=programs[events:],
        bounds=tuple(bounds),
    )
    return pieces, [constants, *(jump[1] for jump in jumps)]
