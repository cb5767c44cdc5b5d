"""The dominant exponent by other programs.

Each function compiles, and returns `run(cells, transient, duration) -> exponents`. The symbolic
peers get the model from jaxid's own graph, with its switched-off terms and shared reciprocals.
"""

import copy
import operator
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any

import diffrax as dx
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.workloads import Workload
from jaxid.models.tracing import derivatives, trace

RTOL, ATOL = 1e-6, 1e-9
Run = Callable[[np.ndarray, float, float], np.ndarray]


def symbolic(workload: Workload, library: Any, t: Any, x: Any, params: Any) -> list[Any]:
    traced = trace(workload.model, list(workload.ranges))
    library_number = getattr(library, "expression", lambda base: base)  # heyoka has no float**x
    graph = traced.graph
    inputs = zip([traced.time, *traced.state, *traced.free], [t, *x, *params], strict=True)
    values = {ref.index: symbol for ref, symbol in inputs}
    outputs = [graph.ref(rate) for rate in traced.rates]
    for index in graph.ancestors(outputs):
        node = graph.nodes[index]
        op, detail = {"div": "truediv"}.get(node.name, node.name), node.detail
        operands = [values[arg] for arg in node.args]
        if op == "constant":
            values[index] = detail
        elif op in ("reciprocal", "integer_power", "power"):
            exponent = -1.0 if op == "reciprocal" else detail or operands[1]
            base = operands[0]
            values[index] = (library_number(base) if isinstance(base, float) else base) ** exponent
        elif op != "input":
            values[index] = getattr(operator if hasattr(operator, op) else library, op)(*operands)
    return [values[ref.index] for ref in outputs]


def _start(workload: Workload) -> list[float]:
    count = len(workload.model.state)
    return [*workload.model.state.values(), *[count**-0.5] * count, 0.0]


def heyoka(workload: Workload, threads: int, lanes: int) -> Run:
    """Batch mode, with fast-math and the widest vectors that the processor has."""
    import heyoka as hy

    hy.llvm_state.clear_memcache()
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):
        hy.llvm_state.set_diskcache_enabled(False)
    count = len(workload.model.state)
    x, w = (hy.make_vars(*(f"{name}{i}" for i in range(count))) for name in "xw")
    rates = symbolic(workload, hy, hy.time, x, [hy.par[i] for i in range(len(workload.ranges))])
    pushed = [hy.sum([hy.diff(f, xj) * wj for xj, wj in zip(x, w, strict=True)]) for f in rates]
    growth = hy.sum([a * b for a, b in zip(w, pushed, strict=True)]) / hy.sum([a * a for a in w])
    turning = [a - growth * b for a, b in zip(pushed, w, strict=True)]
    system = list(zip([*x, *w, hy.make_vars("growth")], [*rates, *turning, growth], strict=True))
    start = np.tile(np.array(_start(workload))[:, None], lanes)
    # Unrolled code for a large model takes minutes to compile.
    options = {"fast_math": True, "force_avx512": True, "compact_mode": count > 10}
    compiled = hy.taylor_adaptive_batch(system, start, tol=RTOL, **options)
    copies = [copy.deepcopy(compiled) for _ in range(threads)]

    def run(cells: np.ndarray, transient: float, duration: float) -> np.ndarray:
        batches = cells.reshape(-1, lanes, cells.shape[1])
        found = np.empty(batches.shape[:2])

        def work(first: int) -> None:
            taylor = copies[first]
            for index in range(first, len(batches), threads):
                taylor.set_time(0.0)
                taylor.state[:], taylor.pars[:] = start, batches[index].T
                taylor.propagate_until(float(transient))
                taylor.state[-1] = 0
                taylor.propagate_until(float(transient + duration))
                found[index] = taylor.state[-1] / duration

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))
        return found.ravel()

    return run


def _array_field(workload: Workload) -> Callable[[Any, Any, Any], Any]:
    def field(t: Any, x: Any, cell: Any) -> Any:
        params = {**workload.model.params, **dict(zip(workload.ranges, cell, strict=True))}
        return jnp.stack(derivatives(workload.model, t, list(x), list(params.values())))

    return field


def diffrax(workload: Workload) -> Run:
    """Plain `vmap(diffeqsolve)` over all the cells at once, as one would first write it."""
    field, count = _array_field(workload), len(workload.model.state)

    def extended(t: Any, y: Any, cell: Any) -> Any:
        w = y[count:-1]
        rates, pushed = jax.jvp(lambda x: field(t, x, cell), (y[:count],), (w,))
        growth = w @ pushed / (w @ w)
        return jnp.concatenate([rates, pushed - growth * w, growth[None]])

    def exponent(cell: Any, transient: Any, duration: Any) -> Any:
        ys = dx.diffeqsolve(
            dx.ODETerm(extended),
            dx.Tsit5(),
            0.0,
            transient + duration,
            0.01,
            jnp.array(_start(workload)),
            cell,
            stepsize_controller=dx.PIDController(RTOL, ATOL),
            max_steps=100_000,
            throw=False,
        ).ys
        return ys[0, -1] / duration

    return _jitted(jax.vmap(exponent, (0, None, None)))


def lyapax(workload: Workload, dt: float = 0.05) -> Run:
    """Its fixed-step RK4. It has no error control, so `dt` sets its accuracy."""
    import lyapax as lx

    field, start = _array_field(workload), list(workload.model.state.values())

    def exponent(cell: Any, transient: float, duration: float) -> Any:
        problem = lx.ode_problem(lambda x: field(0.0, x, cell), state0=jnp.array(start), dt=dt)
        steps = round(duration / dt)
        found = lx.lyapunov_spectrum(problem, steps, k=1, renorm_every=10, t_transient=transient)
        return found.exponents[0]

    return _jitted(jax.vmap(exponent, (0, None, None)))


def _jitted(function: Any) -> Run:
    jitted = jax.jit(function, static_argnums=(1, 2))
    compiled: dict[Any, Any] = {}

    def run(cells: np.ndarray, transient: float, duration: float) -> np.ndarray:
        """The first call with a shape only compiles."""
        with jax.enable_x64(True):
            if (key := (cells.shape, transient, duration)) not in compiled:
                compiled[key] = jitted.lower(cells, transient, duration).compile()
                return np.full(len(cells), np.nan)
            return np.asarray(compiled[key](cells))

    return run


def jitcode(workload: Workload) -> Run:
    """Generated C under SciPy's dopri5, one cell at a time."""
    import jitcode as jc
    import symengine

    start = list(workload.model.state.values())
    params = [symengine.Symbol(f"p{i}") for i in range(len(workload.ranges))]
    rates = symbolic(workload, symengine, jc.t, [jc.y(i) for i in range(len(start))], params)
    ode = jc.jitcode_lyap(rates, n_lyap=1, control_pars=params, verbose=False)
    # Its build would read the pyproject.toml of the current folder.
    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(action="ignore"):
        ode.set_integrator("dopri5", rtol=RTOL, atol=ATOL)

    def run(cells: np.ndarray, transient: float, duration: float) -> np.ndarray:
        found = []
        for cell in cells:
            ode.set_parameters(*cell)
            ode.set_initial_value(start, 0.0)
            times = transient + np.linspace(0, duration, 26)[1:]
            found.append(np.mean([ode.integrate(time)[1][0] for time in times]))
        return np.array(found)

    return run
