"""A family's map as C in extended precision. No part of jaxid is used.

A long double has 11 more bits than jaxid's numbers, so it rounds differently, and it reaches
1e-4932, so a deep dip needs no change of coordinates.
"""

import ctypes
import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sympy as sp
from sympy.codegen.ast import float80, real
from sympy.codegen.cfunctions import expm1

from benchmarks.trust.families import Family

_NAMES = {name: getattr(sp, name) for name in ("sin", "cos", "exp", "tanh", "sqrt", "log")} | {
    "t": sp.Symbol("t", real=True),
    "pi": np.pi,
    "abs": sp.Abs,
    "mod": lambda angle, _: angle,  # whole turns are taken off in the loop
}
_OPTIONS = ["-O3", "-fno-math-errno", "-shared", "-fPIC"]
_SOURCE = """
#include <math.h>
typedef long double real;
enum { N = %(count)d };
static const real TURN[N] = {%(turns)s};

#ifdef __x86_64__ /* The processor's own sine is several times as fast as the library's. */
static inline real sine(real x) { __asm__("fsin" : "+t"(x)); return x; }
static inline real cosine(real x) { __asm__("fcos" : "+t"(x)); return x; }
#define sinl sine
#define cosl cosine
#endif
#define powl(x, n) ((n) == (int)(n) ? __builtin_powil(x, n) : powl(x, n))

static inline void next(const real *x, const real *p, real t, real *y, real *J) { %(body)s }

void jacobians(const real *orbit, const real *p, long first, long count, real *J) {
    real y[N];
    for (long n = 0; n < count; n++)
        next(orbit + n * N, p, (first + n) %% %(forcing)d, y, J + n * N * N);
}

/* Fills the orbit after its point `first`. Gives the log of the factor taken out of the tangent
   `v`, or NaN if the orbit diverges. */
double iterate(real *orbit, const real *p, long first, long count, real *v) {
    real growth = 0, J[N * N], w[N];
    for (long n = first; n < first + count; n++) {
        real *y = orbit + (n + 1) * N, size = 0;
        next(y - N, p, n %% %(forcing)d, y, J);
        for (int i = 0; i < N; i++) {
            if (!(fabsl(y[i]) < 1e100L)) return NAN;
            if (fabsl(y[i]) < 1e-4500L) y[i] = 0; /* a subnormal number can stop shrinking */
            if (TURN[i]) {
                while (y[i] < 0) y[i] += TURN[i];
                while (y[i] >= TURN[i]) y[i] -= TURN[i];
            }
            w[i] = 0;
            for (int k = 0; k < N; k++) w[i] += J[i * N + k] * v[k];
            size += fabsl(w[i]);
        }
        for (int i = 0; i < N; i++) v[i] = fabsl(w[i]) < 1e-4800L ? 0 : w[i];
        if (size < 1e-20L || size > 1e20L) {
            growth += logl(size);
            for (int i = 0; i < N; i++) v[i] = size ? v[i] / size : 1;
        }
    }
    return growth;
}
"""


def _next_values(family: Family) -> dict[sp.Symbol, sp.Expr]:
    names = _NAMES | {name: sp.Symbol(name, real=True) for name in family.params | family.starts}
    values = {}
    for left, right in (line.split("=") for line in family.text.split(" ; ")):
        value = sp.sympify(eval(right.replace("^", "**"), {}, names))
        if left.endswith("'"):
            # 1 - exp(-a P) would be exactly 0 for a rare parasitoid.
            values[names[left[:-1]]] = value.replace(
                lambda term: term.is_Add and (1 - term).func == sp.exp,
                lambda term: -expm1((1 - term).args[0]),
            )
        else:
            names[left] = value
    return values


def _body(values: dict[sp.Symbol, sp.Expr], params: list[str]) -> str:
    outputs = [*values.values(), *(value.diff(x) for value in values.values() for x in values)]
    places = {x: sp.Symbol(f"x[{i}]") for i, x in enumerate(values)}
    places |= {sp.Symbol(name, real=True): sp.Symbol(f"p[{i}]") for i, name in enumerate(params)}
    shared, outputs = sp.cse(outputs, sp.numbered_symbols("shared"))
    targets = [f"y[{i}]" for i in range(len(values))] + [f"J[{i}]" for i in range(len(values) ** 2)]
    lines = [
        *((f"real {name}", term) for name, term in shared),
        *zip(targets, outputs, strict=True),
    ]
    return "\n".join(
        f"{target} = {sp.ccode(term.xreplace(places), type_aliases={real: float80})};"
        for target, term in lines
    )


def _address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class Iteration:
    """One orbit at a time. `orbit[: time + 1]` holds the points so far."""

    def __init__(self, family: Family, longest: int) -> None:
        if np.finfo(np.longdouble).minexp > -16000:
            raise RuntimeError("The reference for maps needs a long double wider than a double.")
        self.family, values = family, _next_values(family)
        self.states = [x.name for x in values]
        self.turns = family.turn * np.isin(self.states, family.angles)
        self.densities = np.isin(
            self.states, self.states if family.densities is True else family.densities or []
        )
        self.scale = np.array([np.abs(family.starts[name]).max() for name in self.states], float)
        self.orbit = np.empty((longest + 1, len(values)), np.longdouble)
        source = _SOURCE % {
            "count": len(values),
            "turns": ",".join(float(turn).hex() for turn in self.turns),
            "body": _body(values, list(family.params)),
            "forcing": family.forcing,
        }
        with TemporaryDirectory() as folder:
            library = Path(folder, "map.so")
            command = [os.environ.get("CC", "cc"), *_OPTIONS, "-o", library, "-xc", "-", "-lm"]
            subprocess.run(command, input=source, text=True, check=True)
            self._library = ctypes.CDLL(library)
        self._library.iterate.restype = ctypes.c_double

    def start(self, values: Mapping[str, float], nudge: np.ndarray | float = 0.0) -> None:
        """Each state is moved by the share `nudge` of itself."""
        self._params = np.array([values[name] for name in self.family.params], np.longdouble)
        self.orbit[0] = [values[name] for name in self.states]
        self.orbit[0] += self.orbit[0] * nudge
        self.time = 0
        self.renew_tangent(np.zeros(len(self.states), bool))

    def units(self, point: np.ndarray, alive: np.ndarray) -> np.ndarray:
        """A living density is measured against itself, so that a dip is not a contraction."""
        return np.where(self.densities & alive & (point > 0), point, self.scale)

    def renew_tangent(self, alive: np.ndarray) -> None:
        """In a general direction, which includes the invasion of whatever has been lost."""
        direction = np.random.default_rng(0).normal(size=len(self.states))
        self._tangent = direction * self.units(self.orbit[self.time], alive)

    def advance(self, count: int, alive: np.ndarray) -> float:
        """The log of the tangent's growth in `count` more iterations, or NaN on divergence."""

        def length() -> np.longdouble:
            return np.log(np.abs(self._tangent / self.units(self.orbit[self.time], alive)).sum())

        before, span = length(), map(ctypes.c_long, (self.time, count))
        growth = self._library.iterate(
            _address(self.orbit), _address(self._params), *span, _address(self._tangent)
        )
        self.time += count
        return float(growth + length() - before)

    def jacobians(self, count: int) -> np.ndarray:
        """Of the last `count` iterations."""
        first, size = self.time - count, len(self.states)
        found = np.empty((count, size, size), np.longdouble)
        span = map(ctypes.c_long, (first, count))
        self._library.jacobians(
            _address(self.orbit[first:]), _address(self._params), *span, _address(found)
        )
        return found
