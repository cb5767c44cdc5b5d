"""What kind of Hopf point it is."""

from dataclasses import dataclass

import numpy as np

from jaxid.bifurcation.equations import Subsystem

# Five-point differences of the exact Jacobian, over this share of each state's size.
_STEP = 1e-3
# Pairs this close, as in a ring of like cells, give birth to several cycles and no one coefficient.
_TWINS = 1e-7
_OFFSETS = np.arange(-2.0, 3.0)
_FIRST, _SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12


@dataclass(frozen=True)
class Hopf:
    frequency: float
    vector: np.ndarray  # over the free states, of length 1
    coefficient: float
    noise: float

    @property
    def criticality(self) -> str:
        if not abs(self.coefficient) > self.noise:
            return "degenerate"
        return "subcritical" if self.coefficient > 0 else "supercritical"


def hopf_form(
    part: Subsystem, x: np.ndarray, q: np.ndarray, eigenvalue: complex, matrix: np.ndarray
) -> Hopf:
    """The first Lyapunov coefficient by the projection formula, with <v, v> = <p, v> = 1.

    `eigenvalue` is either of the critical pair, and `matrix` is the Jacobian of the free states.
    """
    equations, free = part.equations, part.free

    values, vectors = np.linalg.eig(matrix)
    critical = np.abs(values - complex(eigenvalue.real, abs(eigenvalue.imag))).argmin()
    frequency, v = values[critical].imag, vectors[:, critical]
    if (np.abs(values - values[critical]) < _TWINS * frequency).sum() > 1:
        return Hopf(frequency, v, np.nan, np.inf)
    gap = np.abs(x[:, None] - equations.faces).min(axis=1)
    size = np.minimum(np.abs(x) + equations.scale, np.maximum(gap, 1e-2 * equations.scale))[free]
    step = _STEP / np.abs(v / size).max()
    moves = np.hstack([np.outer(side, step * _OFFSETS) for side in (v.real, v.imag)])
    points = part.filled(x[free, None] + moves)
    growth = equations.growth(points, q[:, None].repeat(points.shape[1], axis=1))
    around = part.block(equations.jacobian(points, *growth)).reshape(2, 5, *matrix.shape)
    slopes = np.einsum("k,skij->sij", _FIRST, around) / step
    second = slopes[0] + 1j * slopes[1]  # B(v, .)
    third = np.einsum("k,skij->ij", _SECOND, around) / step**2  # C(v, conj v, .)
    try:
        p = np.linalg.inv(vectors)[critical]
        mean = np.linalg.solve(matrix, second @ v.conj())
        harmonic = np.linalg.solve(2j * frequency * np.eye(len(v)) - matrix, second @ v)
    except np.linalg.LinAlgError:
        return Hopf(frequency, v, np.nan, np.inf)
    terms = np.array([third @ v, -2 * second @ mean, second.conj() @ harmonic]) @ p
    rounding = 1e-14 * (np.abs(p) @ np.abs(matrix) @ np.abs(v)) / step**2
    noise = 1e-7 * np.abs(terms).sum() + rounding
    return Hopf(frequency, v, terms.sum().real / (2 * frequency), noise / (2 * frequency))
