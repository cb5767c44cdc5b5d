"""Every equilibrium of many cells, those on the boundary included.

Each face of the state space gets its own sample of starts, and so does each smooth piece of a model
with kinks. Then each new root gets starts around it and towards the others, until no more turn up.
Nothing here mixes cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import Batch, Flags, Numbers, StateFlags, Vectors, batch, total
from jaxid.grouping import leaders
from jaxid.integration.field import Field
from jaxid.integration.system import equal_columns
from jaxid.invariants.rounding import Rates
from jaxid.invariants.sampling import faces_of, latin_hypercube, pinnings, sizes, smooth_pieces
from jaxid.invariants.trust_region import WIDEST_BLUR, Iterates, TrustRegion
from jaxid.invariants.validation import (
    PROBE,
    SUSPECT,
    exact_roots,
    genuine,
    loose_states,
    moved,
    on_continuum,
    on_faces,
)
from jaxid.models.structure.kinks import Kinks
from jaxid.stepping.chart import whole_turns

STARTS = 4  # for each free state of a face
MOST_FACES, MOST_PIECES = 4096, 16384
# Initial values may be far from any equilibrium. Where none is found, these sizes are tried too.
OTHER_SCALES = (1e-2, 1e2, 1e-4, 1e4)
# Searches around new roots. If the last still finds some, or a cell has more than CROWDED for
# each face, there may be no end to them.
FOLLOW_UPS, CROWDED = 4, 32
# The trust radius of the first starts, and of those that should stay near a known root.
AFAR, NEARBY = 1.0, 0.05
# Trials held at once, which bounds the memory and keeps it in cache.
ITERATES = 2**16
# Two roots this close, as a share of their values, are one. So are two within their blur.
SAME_ROOT = 1e-6
# The same, as a share of the state's size: beside a face, and for a state with none.
SAME_BESIDE_FACE, SAME_BESIDE_ZERO = 1e-12, 1e-7


@batch
@dataclass
class Roots(Batch):
    """Ascending in `cell`. Arrays are (state, root) unless noted."""

    cell: Numbers
    x: Vectors
    pinned: StateFlags  # on a face
    unit: Vectors  # of each free state
    blur: Vectors  # how far the true root may be, in units
    on_continuum: Flags  # it stands for a line or surface of equilibria


def find_roots(
    field: Field,
    x: np.ndarray,
    params: np.ndarray,
    starts: int = STARTS,
    most: int = MOST_FACES,
    held: Sequence[int] = (),
    kinks: Kinks | None = None,
) -> tuple[Roots, np.ndarray]:
    """The equilibria of the cells with initial values `x`, and where the search came to an end.

    The states in `held` never change, and keep their initial values. With the `kinks` of the
    field's residual, each of its smooth pieces is searched.
    """
    solve, rates = TrustRegion(field, kinks), Rates(field)
    parts, complete = [], np.ones(x.shape[1], bool)
    with np.errstate(all="ignore"):
        for ends, members in equal_columns(faces_of(field, x, params).reshape(2 * len(x), -1)):
            plan = _Plan(field, ends.reshape(2, -1, 1), starts, most, held, kinks)
            for cells in np.array_split(members, -(-len(members) // plan.cells_at_once)):
                for scale in (1.0, *OTHER_SCALES):
                    own = x[:, cells], params[:, cells]
                    roots, complete[cells] = _search(solve, rates, plan, *own, scale)
                    parts.append(replace(roots, cell=cells[roots.cell]))
                    if not len(cells := np.delete(cells, roots.cell)):
                        break
    roots = parts[0].join(*parts[1:])
    # Rounded, or noise in a value that two equilibria share would decide their order.
    values = roots.x[::-1].astype(np.float32)
    return roots[np.lexsort((*values, -roots.pinned.sum(axis=0), roots.cell))], complete


def trials_per_start(field: Field, x: np.ndarray, params: np.ndarray, kinks: Kinks) -> int:
    """How many runs of Newton's method each of `starts` stands for, in the largest of the cells."""
    with np.errstate(all="ignore"):
        kinds = equal_columns(faces_of(field, x, params).reshape(2 * len(x), -1))
        plans = (_Plan(field, e.reshape(2, -1, 1), 1, MOST_FACES, (), kinks) for e, _ in kinds)
        return max(int((~np.isnan(plan.draws)).any(axis=0).sum()) for plan in plans)


class _Plan:
    """The first starts of all cells that have these (2, state, 1) faces."""

    def __init__(
        self,
        field: Field,
        faces: np.ndarray,
        starts: int,
        most: int,
        held: Sequence[int],
        kinks: Kinks | None,
    ) -> None:
        self.field, self.faces, self.starts = field, faces, starts
        self.held = np.isin(np.arange(faces.shape[1]), held)
        others = np.where(self.held, [[-np.inf], [np.inf]], faces[..., 0])
        pins, self.whole = pinnings(others, most)
        pieces, every = smooth_pieces(kinks, pins, self.held, MOST_PIECES)
        pins[self.held] = 0  # each cell's own value takes its place
        self.complete = self.whole and every
        self.piece_count = sum(max(sides.shape[1], 1) for sides in pieces)
        # With few faces there are few boundary roots to set out from, and time for more starts.
        self.dense = starts * (1 if pins.shape[1] > 2 else 16)
        # Unless a bound forbids it, there may be equilibria beyond a face at zero as well.
        passable = np.isfinite(faces[0]) & (faces[0] > field.low)
        unbounded = np.isinf([*faces, field.low, field.high]).all(axis=0)[:, 0]
        columns, chosen = [], []
        for low in [faces[0], *([np.where(passable, -np.inf, faces[0])] if passable.any() else [])]:
            for pin, sides in zip(pins.T, pieces, strict=True):
                free = np.isnan(pin)
                count = self.dense * free.sum()
                draws = np.full((len(pin), 1 + count), np.nan)  # the first is the model's start
                if count:
                    draws[free, 1:] = latin_hypercube(count, free.sum())
                    # Zero for a state with no bounds, as symmetry often has it.
                    draws[free, 1] = 0.5
                chosen.append(np.zeros((len(sides), 1 + count)))
                if sides.size:  # the pieces share as many starts again, but each gets a few
                    each = max(2 * starts, count // sides.shape[1])
                    own = np.full((len(pin), 1 + each), np.nan)
                    own[free, 1:] = latin_hypercube(each, free.sum())
                    # From afar, a step on a saturating rate overshoots the pole beyond zero.
                    own[unbounded, 1:] = 0.5 + (own[unbounded, 1:] - 0.5) * np.geomspace(
                        1, 1e-4, each
                    )
                    draws = np.hstack([draws, np.tile(own, sides.shape[1])])
                    chosen.append(sides.repeat(1 + each, axis=1))
                columns.append(np.broadcast_arrays(draws, pin[:, None], low))
        self.sides = np.hstack(chosen)
        self.draws, self.pins, self.low = np.concatenate(columns, axis=-1)
        self.cells_at_once = max(ITERATES // self.draws.shape[1], 1)

    def iterates(self, x: np.ndarray, params: np.ndarray, scale: float) -> Iterates:
        field, own, size = self.field, x[:, :, None], scale * sizes(self.field, x)[:, :, None]
        draws = np.nan_to_num(self.draws, nan=0.5)[:, None]
        low, high = np.maximum(self.low, field.low)[:, None], field.high[:, None]
        odds = draws / (1 - draws)
        # Most lie within two decades of the initial value, and more of them below than above.
        gap = 0.4 * size * odds**1.5
        start = np.where(np.isfinite(high), high - gap, size * (odds - 1 / odds))
        start = np.where(np.isfinite(low), low + gap, start)
        start = np.where(np.isfinite(high - low), low + (high - low) / (1 + odds**-1.5), start)
        inside = (self.low[:, None] < own) & (own < self.faces[1][:, None])
        start = np.where(np.isnan(self.draws)[:, None] & inside, own, start)
        pinned = np.isfinite(self.pins)[:, None]
        start = np.where(pinned, self.pins[:, None], start)
        start[self.held] = own[self.held]
        cell = np.arange(x.shape[1]).repeat(self.draws.shape[1])
        size, pinned, low, high = (
            np.broadcast_to(values, start.shape).reshape(len(x), -1)
            for values in (size, pinned, self.low[:, None], self.faces[1][:, None])
        )
        start = start.reshape(len(x), -1)
        unknown = np.ones(len(cell)), np.zeros(start.shape), np.zeros(len(cell), bool)
        return Iterates(cell, start, params[:, cell], size, pinned, low, high, *unknown)


def _search(
    solve: TrustRegion, rates: Rates, plan: _Plan, x: np.ndarray, params: np.ndarray, scale: float
) -> tuple[Roots, np.ndarray]:
    iterates, cells = plan.iterates(x, params, scale), x.shape[1]
    known, loose = iterates[np.arange(0)], np.zeros((len(x), 0), bool)
    complete = np.full(cells, plan.complete)
    if plan.sides.any():  # a root of a piece is a start, since it may lie where another one holds
        sides = np.tile(plan.sides, cells)
        held = sides.any(axis=0)
        offered = solve.on_pieces(iterates[held], AFAR, sides[:, held], plan.faces[0, :, 0])
        iterates = iterates[~held].join(offered)
    for turn in range(FOLLOW_UPS + 1):
        ended, found = solve(iterates, NEARBY if turn else AFAR)
        # Those on more faces go first, and so stand for any that merely came close to them.
        rank = (ended.blur.max(axis=0) > SAME_ROOT) - 2 * ended.pinned.sum(axis=0, dtype=np.int16)
        ended = ended[np.flatnonzero(found)[np.argsort(rank[found], kind="stable")]]
        if len(turns := solve.field.turns(ended.params)):  # into one turn, which holds both 0 and π
            ended.x = ended.x - whole_turns(ended.x - 1e-4 * turns, turns)
        before = len(known)
        known, loose = known.join(ended), np.hstack([loose, loose_states(solve, rates, ended)])
        known, loose = _distinct(known, loose, before)
        fresh, sound = exact_roots(solve, rates, known[np.arange(before, len(known))])
        fresh = on_faces(fresh, plan.faces)
        fresh.pinned[plan.held] = True
        real, flat = genuine(rates, fresh, x)
        # At the edge of a region where a rate is zero, the Jacobian may be that of the outside.
        if len(edges := np.flatnonzero(sound & real & flat & (fresh.pivot >= SUSPECT))):
            on_edge = replace(fresh[edges], pivot=np.zeros(len(edges)))
            loose[:, before + edges] = loose_states(solve, rates, on_edge)
        # Where a mode is too slow for the Jacobian to show, its roots cannot be found.
        complete[fresh.cell[sound & real & fresh.stuck]] = False
        kept = np.append(np.ones(before, bool), sound & real & ~fresh.stuck)
        known = known[np.arange(before)].join(fresh)
        known, loose = _distinct(known[kept], loose[:, kept], before)  # polishing has moved some
        new = np.arange(len(known)) >= before
        crowded = np.bincount(known.cell, minlength=cells) > CROWDED * plan.piece_count
        complete &= ~crowded
        new &= ~crowded[known.cell] & ~known.pinned.all(axis=0)
        if turn == FOLLOW_UPS or not new.any():
            complete[known.cell[new]] = False
            break
        iterates = _around(solve.field, known, new, plan)
        if plan.whole:
            iterates = iterates.join(_invaded(known[new], plan.starts, plan.held))
    continuum = loose.any(axis=0) | on_continuum(solve, rates, known)
    return Roots(known.cell, known.x, known.pinned, known.unit, known.blur, continuum), complete


def _distinct(roots: Iterates, loose: np.ndarray, sure: int) -> tuple[Iterates, np.ndarray]:
    """The first of each root. Points of one continuum differ only in its `loose` states."""
    faced = np.isfinite(roots.low) | np.isfinite(roots.high)
    unit = roots.unit
    margin = np.minimum(SAME_ROOT * np.abs(roots.x), np.where(faced, 0.1 * unit, np.inf))
    margin += np.where(faced, SAME_BESIDE_FACE, SAME_BESIDE_ZERO) * roots.size + roots.blur * unit
    singular = loose.any() or (roots.blur >= WIDEST_BLUR).any()
    if singular:
        # 2 for a state that slides, and 1 for any other free state on a continuum.
        slides = (loose.any(axis=0) & ~roots.pinned) * (1 + loose.astype(np.int8))
        # Two points that rounding blurs so much are one, unless a probe can tell them apart.
        vague = np.where(roots.blur >= WIDEST_BLUR, 2 * PROBE * unit, 0)

    def alike(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        apart = np.abs(roots.x.take(i, 1) - roots.x.take(j, 1))
        near = apart <= margin.take(i, 1)
        if singular:
            near |= slides.take(i, 1) * slides.take(j, 1) > 1
            near |= apart < np.minimum(vague.take(i, 1), vague.take(j, 1))
        return near.all(axis=0)

    first = leaders(roots.cell, alike) == np.arange(len(roots))
    first[:sure] = True
    return roots[first], loose[:, first]


def _invaded(roots: Iterates, starts: int, held: np.ndarray) -> Iterates:
    """Starts at boundary roots with absent states let in: all together, and one at a time.

    The residents are then about right already, however narrow the basin of a root is in them.
    """
    states, together, alone = len(roots.x), 2 * starts, -(-starts // 4)
    which = np.concatenate([np.ones((states, together)), np.eye(states).repeat(alone, 1)], 1) > 0
    which[held] = False
    draws = np.concatenate(
        [latin_hypercube(together, states, 2), np.tile(latin_hypercube(alone, states), states)], 1
    )
    root, start = np.nonzero((roots.pinned[:, :, None] & which[:, None]).any(axis=0))
    iterates = roots[root]
    gap = np.minimum(iterates.size, 0.9 * (iterates.high - iterates.low)) * 10 ** (
        -2.5 * draws[:, start]
    )
    freed = iterates.pinned & which[:, start]
    x = iterates.x + freed * np.where(iterates.x == iterates.high, -gap, gap)
    return replace(iterates, x=x, pinned=iterates.pinned & ~freed)


def _around(field: Field, known: Iterates, new: np.ndarray, plan: _Plan) -> Iterates:
    """Starts near each `new` root, and between it and the next on its face, where saddles lie."""
    count = plan.dense
    near = known[np.flatnonzero(new).repeat(count)]
    reach = np.geomspace(0.3, 3, count) * (2 * latin_hypercube(count, len(known.x), 1) - 1)
    near.x = moved(field, near, np.tile(reach, new.sum()))
    order = np.lexsort((total(known.x), *known.pinned, known.cell))
    i, j = order[:-1], order[1:]
    paired = (known.cell[i] == known.cell[j]) & (new[i] | new[j])
    paired &= (known.pinned[:, i] == known.pinned[:, j]).all(axis=0)
    paired &= (~known.pinned[:, i] | (known.x[:, i] == known.x[:, j])).all(axis=0)
    # Half lie on the line from one to the other, and half fill the box that the two span.
    count = 6 * plan.starts
    along = np.broadcast_to(latin_hypercube(count, 1), (len(known.x), count))
    shares = np.tile(
        np.concatenate([along, latin_hypercube(count, len(known.x))], axis=1), paired.sum()
    )
    between, other = (known[k[paired].repeat(2 * count)] for k in (i, j))
    a, b = between.x, other.x
    between.x = np.where(a * b > 0, a * (b / a) ** shares, a + shares * (b - a))
    between.low = np.minimum(between.low, other.low)
    return near.join(between)
