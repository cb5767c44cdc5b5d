"""Starts that may lead to other attractors than the default initial state does."""

from dataclasses import dataclass

import numpy as np

from jaxid.attractors.outcome import Outcome, Regime
from jaxid.batch import Batch, Flags, Vectors, batch, matrices
from jaxid.grouping import ranks
from jaxid.integration.field import Field
from jaxid.integration.hybrid import before_events
from jaxid.integration.invariant_sets import onto_shells
from jaxid.invariants.sampling import faces_of, latin_hypercube, sizes, stays_positive
from jaxid.invariants.search import Roots, find_roots
from jaxid.invariants.stability import decoupled, resolved_rates
from jaxid.invariants.validation import direction, jacobian_at

# Sampled initial states reach this factor beyond all that is known of a cell. Densities are
# sampled over this many decades below that.
HEADROOM, DECADES = 1.5, 2.5
# An equilibrium this many times larger than anything else of its cell does not widen the sampling.
REMOTE = 1e3
# How far starts are from a stable equilibrium, and from an unstable one, in its units.
BESIDE_STABLE, BESIDE_UNSTABLE = 1e-6, 0.02
# A start that would lie on a face is moved this share of the state's size off it.
RARE = 1e-6
MOST_FACES, MOST_EQUILIBRIA = 256, 64


@batch
@dataclass
class StateSpace(Batch):
    """The state space of each cell. Arrays are (state, cell)."""

    start: Vectors
    size: Vectors
    low: Vectors  # the faces, infinite where there is none
    high: Vectors
    positive: Flags  # no state can fall below zero from here, and no bound says that one may

    @classmethod
    def of(cls, field: Field, x: np.ndarray, params: np.ndarray) -> StateSpace:
        with np.errstate(all="ignore"):
            low, high = faces_of(field, x, params)
            positive = stays_positive(field, x, params, np.stack([low, high]))
        return cls(x, sizes(field, x), low, high, positive)

    @property
    def held(self) -> np.ndarray:
        """States that the user starts on a face, such as a species left out. They stay there."""
        return (self.start == self.low) | (self.start == self.high)

    def compared(self, field: Field) -> np.ndarray:
        """The sizes by which attractors are told apart. What only accumulates tells nothing."""
        return np.where(field.accumulating, np.inf, self.size)

    def released(self, field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """`x` with every other state off its faces, so that it has its chance to invade.

        It keeps to any invariant shell of the cell's own start, such as a simplex.
        """
        x = np.where(x == self.low, x + RARE * self.size, x)
        x = np.where(x == self.high, x - RARE * self.size, x)
        with np.errstate(all="ignore"):
            x = onto_shells(field, np.where(self.held, self.start, x), self.start, params)
            return before_events(field, x, self.start, params)


def sample_starts(
    field: Field, space: StateSpace, params: np.ndarray, own: Outcome, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each start's cell, and the (state, start) values: `count` sampled ones a cell, then more."""
    cells, x = np.arange(len(space)), space.start
    bounded = ~np.isin(own.regime, (Regime.UNDECIDED, Regime.DIVERGED, Regime.FAILED))
    least = np.where(bounded, np.minimum(x, own.minimum), x)
    most = np.where(bounded, np.maximum(x, own.maximum), x)
    cell, beside = cells[:0], x[:, :0]
    with np.errstate(all="ignore"):
        if not field.forced and not field.clocks:
            roots, _ = find_roots(field, x, params, most=MOST_FACES)
            roots = roots[(~space.held[:, roots.cell] | (roots.x == x[:, roots.cell])).all(axis=0)]
            roots = roots[~space.positive[roots.cell] | (roots.x >= 0).all(axis=0)]
            cell, beside, stable = _beside(field, space[roots.cell], roots, params[:, roots.cell])
            # A population's samples stay above zero, unless something attracts below it.
            relevant = stable | (roots.x >= space.low[:, roots.cell]).all(axis=0)
            reach = REMOTE * np.maximum(np.maximum(most, -least), space.size)
            roots = roots[relevant & (np.abs(roots.x) < reach[:, roots.cell]).all(axis=0)]
            np.minimum.at(least.T, roots.cell, roots.x.T)
            np.maximum.at(most.T, roots.cell, roots.x.T)
        draws = latin_hypercube(count, len(x), seed)
        wide = _sampled(field, space, least, most, draws)
    if len(turn := field.turns(params)[:, :, None]):
        wide = np.where(np.isfinite(turn), turn * draws[:, None], wide)
    wide[field.clocks] = x[field.clocks, :, None]
    wide = np.where(field.accumulating[:, :, None], x[:, :, None], wide)
    cell = np.concatenate([cells.repeat(count), cell])
    starts = np.concatenate([wide.reshape(len(x), -1), beside], axis=1)
    starts = np.where(space.positive[cell], np.abs(starts), starts)
    return cell, space[cell].released(field, starts, params[:, cell])


def _sampled(
    field: Field, space: StateSpace, least: np.ndarray, most: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """(state, cell, start): even in the log of a population, and in any other state itself."""
    low = np.maximum(field.low, np.where(least >= space.low, space.low, -np.inf))
    low = np.where(space.positive, np.maximum(low, 0), low)
    high = np.broadcast_to(field.high, low.shape)
    low, high, least, most, size = (a[:, :, None] for a in (low, high, least, most, space.size))
    draws = draws[:, None]
    shrink = HEADROOM * 10 ** (-DECADES * draws)
    half = HEADROOM * np.maximum((most - least) / 2, size)
    return np.select(
        [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
        [
            low + (high - low) * draws,
            low + np.where(most > low, most - low, size) * shrink,
            high - np.where(least < high, high - least, size) * shrink,
        ],
        (least + most) / 2 + half * (2 * draws - 1),
    )


def _beside(
    field: Field, space: StateSpace, roots: Roots, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells and values of starts beside equilibria, and which of those are stable.

    A stable one is an attractor. An unstable one is left along its fastest direction, which leads
    to any small cycle around it, and from a saddle into the basins on both sides.
    """
    unit = np.where(roots.pinned, 1, np.abs(roots.unit))
    jacobian = decoupled(jacobian_at(field, roots.x, params), roots.pinned)
    diagonal = np.eye(len(unit), dtype=bool)[:, :, None]
    invasion = field.dynamics.growth_rates(np.einsum("iic->ic", jacobian))
    invaded = (~space.held & roots.pinned & (invasion > 0)).any(axis=0)
    within = np.where(diagonal & roots.pinned, -1, jacobian) * (unit[None] / unit[:, None])
    values, vectors = np.linalg.eig(matrices(np.nan_to_num(within, posinf=0, neginf=0)))
    rates = resolved_rates(field.dynamics, values.T)[0]
    each, first = np.arange(len(roots)), rates.argmax(axis=0)
    rate, away = values[each, first], vectors[each, :, first].real.T
    growing = rates[first, each] > 0
    stable = ~growing & ~invaded
    away = BESIDE_UNSTABLE * away / np.abs(away).max(axis=0)
    # On a face, a cycle may resist an invader that the equilibrium inside it cannot.
    spiral = growing & (rate.imag != 0)
    saddle = growing & ~spiral & ~invaded
    which = np.concatenate([each[stable], each[spiral | saddle], each[saddle]])
    near = np.broadcast_to(BESIDE_STABLE * direction(len(unit)), away.shape)
    shift = np.concatenate([near[:, stable], away[:, spiral | saddle], -away[:, saddle]], axis=1)
    x = roots.x[:, which] + np.where(roots.pinned[:, which], 0, shift * unit[:, which])
    order = np.argsort(roots.cell[which], kind="stable")
    order = order[ranks(roots.cell[which][order]) < MOST_EQUILIBRIA]
    return roots.cell[which][order], np.clip(x, field.low, field.high)[:, order], stable
