"""What an outcome says of angles and clocks."""

from dataclasses import replace

import numpy as np

from jaxid.attractors.outcome import Outcome, Regime
from jaxid.integration.clocks import clock_speeds, with_clock_rows
from jaxid.integration.field import Field


def onto_torus(field: Field, outcome: Outcome, turn: np.ndarray) -> None:
    """An angle that goes round covers one turn and has no mean. Any other stays where it ended.

    A declared angle is moved by whole turns, so that its mean lies in the first.
    """
    angle = np.isfinite(turn)
    rate = np.where(outcome.regime == Regime.EQUILIBRIUM, 0, outcome.turning_rate)
    outcome.turn, outcome.turning_rate = turn, np.where(angle, rate, np.nan)
    winding = np.abs(outcome.turning_rate) > 0
    declared = np.isin(list(field.model.state), list(field.model.angles))[:, None]
    shift = np.where(declared, turn * np.floor(outcome.mean / turn + 1e-9), 0)
    outcome.minimum = np.where(winding, 0, outcome.minimum - shift)
    outcome.maximum = np.where(winding, turn, outcome.maximum - shift)
    outcome.mean = np.where(winding, np.nan, outcome.mean - shift)
    outcome.point = np.where(winding, outcome.point % turn, outcome.point - shift)


def with_clocks(
    field: Field, forced: Outcome, x: np.ndarray, params: np.ndarray, exponents: int
) -> Outcome:
    """The outcome of the cells `x`, from that of the forced model which their clocks make."""
    speed, turn = clock_speeds(field, x, params), field.turns(params)
    turn = turn[field.clocks] if len(turn) else np.full(speed.shape, np.inf)
    known = ~np.isin(forced.regime, (Regime.DIVERGED, Regime.FAILED))
    turning = np.where(np.isfinite(turn) & known, speed, np.nan)
    stopped = np.where((speed == 0) & known, x[field.clocks], np.nan)
    rows = {
        "minimum": np.where(np.abs(turning) > 0, 0, stopped),
        "maximum": np.where(np.abs(turning) > 0, turn, stopped),
        "mean": stopped,
        "extinct": False,
        "point": np.where(known, x[field.clocks] + speed * forced.elapsed, np.nan),
        "turn": turn,
        "turning_rate": turning,
    }
    found = {name: with_clock_rows(field, getattr(forced, name), own) for name, own in rows.items()}
    found["turning_rate"][np.isinf(found["turn"])] = np.nan
    # Each clock has an exponent of zero. At rest it comes last, as it has no bearing on stability.
    zeros = np.where(known, np.zeros(speed.shape), np.nan)
    spectrum, error = (np.r_[values, zeros] for values in (forced.spectrum, forced.spectrum_error))
    order = np.argsort(-np.where(forced.regime == Regime.EQUILIBRIUM, 0, spectrum), 0, "stable")
    spectrum, error = (np.take_along_axis(a, order[:exponents], 0) for a in (spectrum, error))
    return replace(forced, spectrum=spectrum, spectrum_error=error, **found)
