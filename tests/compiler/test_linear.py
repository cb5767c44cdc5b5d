"""Linear systems and eigenvalues of one cell, against LAPACK and closed forms."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.optimize import linear_sum_assignment

from jaxid.compiler import assembly, cpu, lowering
from jaxid.compiler.cuda import scheduling, source
from jaxid.compiler.kernel import Kernel, Target
from jaxid.compiler.rules import spectrum
from jaxid.compiler.rules.linear import eigenvalues, solve
from jaxid.compiler.signature import Signature

N = 6


def both(a, _):
    return *eigenvalues(a), solve(a, a[0] + 1), solve(a, a[:, :2] ** 2)


@cache
def kernel(lanes=None, obstacle=""):
    return Kernel(both, Target.of(lanes=lanes)._replace(obstacle=obstacle))


def run(matrices, lanes=None, obstacle=""):
    """Eigenvalues and two solutions, each with the cells first."""
    found = kernel(lanes, obstacle)(np.moveaxis(np.array(matrices, float), 0, -1))
    assert kernel(lanes, obstacle).obstacle == obstacle
    real, imag, *solutions = (np.moveaxis(x, -1, 0) for x in found)
    return np.stack([real, imag], axis=-1).view(complex)[..., 0], *solutions


def assert_spectra(matrices, expected, rtol=0.0, atol=0.0, obstacle=""):
    for found, exact in zip(run(matrices, None, obstacle)[0], expected, strict=True):
        rows, columns = linear_sum_assignment(np.abs(found[:, None] - exact) ** 0.5)
        np.testing.assert_allclose(found[rows], exact[columns], rtol=rtol, atol=atol)


def normal(n=N, count=20):
    return np.random.default_rng(n).normal(size=(count, n, n))


def shuffled(matrices):
    random = np.random.default_rng(0)
    return [a[np.ix_(*[random.permutation(len(a))] * 2)] for a in matrices]


def assorted():
    a, random = normal(count=60), np.random.default_rng(1)
    a[:20] *= random.random(a[:20].shape) < 0.4
    a[20:40] = np.rint(0.6 * a[20:40])
    a[40, 1, 2], a[41, 0, 0], a[42], a[43] = np.nan, np.inf, 0, np.roll(np.eye(N), 1, 0)
    return random.permutation(a)


@pytest.mark.parametrize(
    ("n", "obstacle"), [(1, ""), (2, ""), (3, ""), (N, ""), (70, ""), (N, "asked for")]
)
def test_random_matrices_agree_with_lapack(n, obstacle):
    a = normal(n)
    expected = np.linalg.eigvals(a)
    assert_spectra(a, expected, atol=1e-12, obstacle=obstacle)
    found, vector, columns = run(a, None, obstacle)
    np.testing.assert_array_equal((found.imag == 0).sum(1), (expected.imag == 0).sum(1))
    np.testing.assert_allclose(vector, np.linalg.solve(a, a[:, 0, :, None] + 1)[..., 0], rtol=1e-9)
    np.testing.assert_allclose(columns, np.linalg.solve(a, a[..., :2] ** 2), rtol=1e-9)


@pytest.mark.parametrize("n", [2, N])
@pytest.mark.parametrize("size", [1e-250, 1e-150, 1.0, 1e150, 1e250])
def test_units_do_not_matter(n, size):
    a, units = normal(n), 10 ** np.random.default_rng(0).uniform(-15, 15, (20, n, 1))
    assert_spectra(size * a * units / units.mT, size * np.linalg.eigvals(a), atol=1e-13 * size)


@pytest.mark.parametrize("n", [2, N, 70])
def test_a_triangular_matrix_in_any_order_gives_its_diagonal_exactly(n):
    a = np.triu(normal(n) * 10 ** np.random.default_rng(0).uniform(-150, 150, (20, n, n)))
    a[0], a[1, 1], a[2] = 0, 0, np.eye(n) + np.eye(n, k=1)
    assert_spectra(shuffled(a), np.diagonal(a, axis1=1, axis2=2))


def test_each_diagonal_block_is_as_accurate_as_alone():
    a = normal()
    a[:, 3:, :3], a[:, 5, :5] = 0, 0
    a[:, :3] *= 1e40
    blocks = [np.linalg.eigvals(a[:, part, part]) for part in map(slice, (0, 3, 5), (3, 5, 6))]
    assert_spectra(shuffled(a), np.concatenate(blocks, axis=1), rtol=1e-12)


@pytest.mark.parametrize("n", [2, 3, N, 70])
def test_a_cycle_has_the_roots_of_unity_and_a_chain_has_cosines(n):
    cycle, chain = np.roll(np.eye(n), 1, 0), np.eye(n, k=1)
    roots = np.exp(2j * np.pi * np.arange(n) / n)
    cosines = 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    matrices = [cycle, cycle.T, chain + chain.T, chain - chain.T]
    assert_spectra(
        matrices + shuffled(matrices), [roots, roots, cosines, 1j * cosines] * 2, atol=1e-13
    )


def test_a_defective_eigenvalue_is_found_to_the_root_of_the_rounding():
    turns = np.linalg.qr(normal()).Q
    jordan = turns @ (2 * np.eye(N) + np.eye(N, k=1)) @ turns.mT
    assert_spectra(jordan, np.full((20, N), 2.0), atol=1e-14 ** (1 / N))
    np.testing.assert_allclose(run(jordan)[0].mean(axis=1), 2, rtol=1e-14)


def test_slow_rates_keep_their_digits_beside_fast_ones():
    rates = -np.array([1e9, 3e8, 1e4, 1.0, 0.3, 1e-2])
    companions = [np.vstack([-np.poly(rates)[1:], np.eye(N - 1, N)])]
    assert_spectra(companions, [rates], rtol=1e-12)
    # The product of these two is the determinant, and their sum is the trace.
    stiff = np.array([[-1e-2, 1.0], [1.0, -1e9]])
    assert_spectra([stiff, stiff[::-1, ::-1]], [np.array([-1e9, -1e-2 + 1e-9])] * 2, rtol=1e-15)


def test_a_small_pivot_is_passed_over():
    a = np.eye(N)[::-1] + 1e-30 * normal()
    np.testing.assert_allclose(run(a)[1], a[:, 0, ::-1] + 1, rtol=1e-15)


@pytest.mark.parametrize(("n", "obstacle"), [(1, ""), (2, ""), (N, ""), (N, "asked for")])
def test_what_has_no_answer_is_nan_and_spares_its_neighbours(n, obstacle):
    a = normal(n)
    a[0, 0, -1], a[1, -1, -1], a[2] = np.nan, np.inf, np.triu(a[2])
    a[2, 0, -1], a[3, :, 0] = -np.inf, 0
    found, *solutions = run(a, None, obstacle)
    for x, bad in zip((found.real, found.imag, *solutions), (3, 3, 4, 4), strict=True):
        assert np.isnan(x[:bad]).all() and np.isfinite(x[bad:]).all()


def test_an_iteration_that_does_not_converge_gives_nan(monkeypatch):
    monkeypatch.setattr(spectrum, "MOST_SWEEPS", 5)
    a = np.stack([np.roll(np.eye(3), 1, 0), np.eye(3)], axis=-1)
    real, imag = Kernel(lambda a, _: eigenvalues(a))(a)
    np.testing.assert_array_equal([real, imag], [[[np.nan, 1]] * 3, [[np.nan, 0]] * 3])


def bits(arrays):
    return [np.where(np.isnan(x), np.nan, x).tobytes() for x in arrays]


@pytest.mark.parametrize("lanes", [2, 4, 8, 16])
def test_bits_depend_neither_on_the_lanes_nor_on_the_neighbours(lanes):
    assert bits(run(assorted(), lanes)) == bits(run(assorted(), 1))


def test_the_order_for_a_card_keeps_the_bits(monkeypatch):
    def postponed(*arguments):
        code, outputs, results = lowering.one_pass(*arguments)
        scheduling.postpone(code.root, assembly.needed_by(outputs))
        return code, outputs, results

    a = np.moveaxis(assorted(), 0, -1)
    expected = kernel(1)(a)
    monkeypatch.setattr(cpu, "one_pass", postponed)
    assert bits(Kernel(both, Target.of(lanes=1))(a)) == bits(expected)
    signature = Signature(jax.tree.structure((0, ())), (((N, N), "float64"),), (), 0)
    assert "sqrt.rn.f64" in source.ptx(source.thread_source(both, signature))


def test_inside_branches_and_loops():
    def radius(a):
        return jnp.hypot(*eigenvalues(a)).max()

    def program(a, _):
        halved = lax.while_loop(lambda b: radius(b) > 0.5, lambda b: b / 2, a)
        power = lax.scan(lambda x, _: (solve(a, x), None), a[0], length=9)[0]
        return halved, power, lax.cond(a[0, 0] > 0, lambda: radius(a), lambda: solve(a, a[0])[0])

    a, native = normal(3), Kernel(program)
    halved, power, chosen = (np.moveaxis(x, -1, 0) for x in native(np.moveaxis(a, 0, -1)))
    assert not native.obstacle
    radii, inverse = np.abs(np.linalg.eigvals(a)).max(axis=1), np.linalg.inv(a)
    np.testing.assert_array_equal(halved, a / 2 ** np.ceil(np.log2(2 * radii))[:, None, None])
    ninth, first = ((np.linalg.matrix_power(inverse, k) @ a[:, :1].mT)[..., 0] for k in (9, 1))
    np.testing.assert_allclose(power, ninth, rtol=1e-9)
    np.testing.assert_allclose(chosen, np.where(a[:, 0, 0] > 0, radii, first[:, 0]), rtol=1e-11)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="not square"):
        eigenvalues(np.ones((2, 3)))
    with pytest.raises(ValueError, match="do not fit"):
        solve(np.eye(2), np.ones(3))
