"""A digest of a traced function: of every operation, constant and derivative rule in it.

It is taken from the jaxpr, so our own rewrites of the graph do not move it. A value's digest is
made from those of its operands, so names, places in files and the order of statements do not.
"""

import copyreg
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from numpy.typing import ArrayLike

# Continuation takes third derivatives, so a rule for a rule's rule can reach a result.
DERIVATIVES = 3
_JAX, _PYTHON = (os.path.dirname(file) + os.sep for file in (jax.__file__, os.__file__))
_ATOMS = int | float | complex | str | bytes | Enum | np.dtype | None
# Parameters of a primitive that change no value.
_DECORATION = {"name", "weak_type", "debug_info"}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def aval_of(var: Var | Literal) -> ShapedArray:
    """Its shape and type. A model computes with arrays only."""
    return cast(ShapedArray, var.aval)


def literal(var: Literal) -> np.ndarray:
    return np.asarray(var.val, aval_of(var).dtype)


def expanded(eqn: JaxprEqn) -> ClosedJaxpr | None:
    """Newer JAX keeps some operations whole, as objects, and can spell them out in plainer ones."""
    primitive, avals = eqn.primitive, [var.aval for var in eqn.invars]
    if not hasattr(primitive, "is_high") or not primitive.is_high(*avals, **eqn.params):
        return None
    with jax.enable_x64(True):
        return jax.make_jaxpr(lambda *args: primitive.to_lojax(*args, **eqn.params))(*avals)


class Fingerprint:
    """Of a closed jaxpr whose inputs have these `names`, or else go by their places.

    Attributes:
        digest: The same for two functions only if they compute the same.
        numbers: The digests of its tables and real constants, but not of those within JAX's own
            functions, so that they outlast a change of JAX.
        opaque: Whether it has tables, derivative rules or callbacks, which lowered code omits.
        cached: Whether it has functions of the user's that JAX traces once and then remembers.
        unread: The `id` of each object that a callback uses and the digest cannot look into, such
            as an open file. They tell callbacks apart within one process.
    """

    def __init__(self, closed: ClosedJaxpr | Jaxpr, names: Sequence[str] | None = None) -> None:
        self.numbers: set[str] = set()
        self.unread: list[int] = []
        self.opaque = self.cached = False
        self._order, self._users = 0, True
        self._seen: dict[int, tuple[object, str]] = {}
        self.digest = digest(self._outputs(closed, names))

    def _outputs(
        self, closed: ClosedJaxpr | Jaxpr, inputs: Sequence[str] | None = None
    ) -> list[str]:
        jaxpr = getattr(closed, "jaxpr", closed)
        if inputs is None:
            inputs = [digest(k, aval_of(var).str_short()) for k, var in enumerate(jaxpr.invars)]
        values = {var: f"constant {k}" for k, var in enumerate(jaxpr.constvars)}
        constants = map(self._array, getattr(closed, "consts", ()))
        values.update(zip(jaxpr.constvars, constants, strict=False))
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(var: Var | Literal) -> str:
            if isinstance(var, Literal):
                return self._array(literal(var))
            return values[var]

        for eqn in jaxpr.eqns:
            results = self._equation(eqn, [read(var) for var in eqn.invars])
            values.update(zip(eqn.outvars, results, strict=True))
        return [read(var) for var in jaxpr.outvars]

    def _inner(self, closed: ClosedJaxpr | Jaxpr, inputs: Sequence[str] | None = None) -> list[str]:
        file = getattr(closed, "jaxpr", closed).debug_info.func_filename
        outer, self._users = self._users, not (file or _JAX).startswith(_JAX)
        self.cached |= self._users
        found = self._outputs(closed, inputs)
        self._users = outer
        return found

    def _equation(self, eqn: JaxprEqn, operands: list[str]) -> list[str]:
        name = eqn.primitive.name
        if name in ("jit", "pjit"):
            return self._inner(eqn.params["jaxpr"], operands)
        if (
            name == "convert_element_type"
            and aval_of(eqn.invars[0]).dtype == eqn.params["new_dtype"]
        ):
            return operands
        params = {
            key: self._plain(value)
            for key, value in sorted(eqn.params.items())
            if key not in _DECORATION and value is not None
        }
        held = [item for value in eqn.params.values() for item in _attributes(value).values()]
        ruled = "custom_jvp" in name or any(map(callable, held))
        whole = digest(name, params, operands, self._rule(eqn) if ruled else None)
        return [f"{whole} {k}" for k in range(len(eqn.outvars))]

    def _rule(self, eqn: JaxprEqn) -> list[str] | None:
        """A custom derivative, which JAX traces only when it is asked for."""
        if self._order == DERIVATIVES:
            return None
        held = eqn.params.get("num_consts", 0)

        def slopes(*operands: jax.Array) -> object:
            def call(*varied: jax.Array) -> list[jax.Array]:
                params = eqn.primitive.get_bind_params(eqn.params)
                return eqn.primitive.bind(*operands[:held], *varied, **params)

            directions = [
                x if jnp.issubdtype(x.dtype, jnp.inexact) else np.zeros(x.shape, jax.dtypes.float0)
                for x in operands[held:]
            ]
            return jax.jvp(call, operands[held:], tuple(directions))

        self.opaque = True
        types = [jax.ShapeDtypeStruct(aval_of(var).shape, aval_of(var).dtype) for var in eqn.invars]
        try:
            traced = jax.make_jaxpr(slopes)(*types)
        except Exception:  # a rule that cannot be traced has no part in any result
            return None
        self._order += 1
        found = self._outputs(traced)
        self._order -= 1
        return found

    def _array(self, values: ArrayLike) -> str:
        if isinstance(values, jax.core.Tracer):
            return "traced"
        if isinstance(values, jax.Array) and jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
            values = jax.random.key_data(values)
        values = np.asarray(values)
        found = digest(values.dtype.str, values.shape, hashlib.sha256(values.tobytes()).digest())
        self.opaque |= values.size > 1
        if self._users and (values.size > 1 or values.dtype.kind == "f"):
            self.numbers.add(found)
        return found

    def _plain(self, value: object) -> object:
        """A parameter of a primitive, as data whose `repr` holds no address and no path."""
        if isinstance(value, _ATOMS):
            return value
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if hasattr(value, "eqns"):
            return self._inner(cast(Jaxpr, value))
        if isinstance(value, tuple | list):
            return [self._plain(item) for item in value]
        if isinstance(value, Mapping):
            return [(self._plain(key), self._plain(item)) for key, item in value.items()]
        if hasattr(value, "callback_func"):
            self.opaque = True
            return self._python(value.callback_func)
        if is_dataclass(value):
            return [self._plain(getattr(value, field.name, None)) for field in fields(value)]
        if hasattr(value, "expand"):
            return type(value).__name__, self._plain(_attributes(value))
        return None

    def _python(self, value: object) -> object:
        """A callback is never traced. Its code, and all that the code can reach, stand for it."""
        if isinstance(value, np.ndarray) and value.dtype == object:
            return self._python(value.tolist())
        if isinstance(value, _ATOMS | np.ndarray | np.generic | jax.Array):
            return self._plain(value)
        if isinstance(value, set | frozenset):
            return sorted(digest(self._python(item)) for item in value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # held, so that no other object takes its id
            try:
                self._seen[id(value)] = value, digest(*map(self._python, _parts(value)))
            except Exception:  # not even pickle can look into it
                self.unread.append(id(value))
        return self._seen[id(value)][1]


def _attributes(value: object) -> Mapping[str, object]:
    """Of an operation that JAX keeps as an object, such as `searchsorted` or `custom_root`."""
    return getattr(value, "params", {}) if hasattr(value, "expand") else {}


def _parts(value: object) -> Iterable[object]:
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, ModuleType):
        return (value.__name__,) if _is_installed(value.__name__) else ()  # see `_named_by`
    if isinstance(value, FunctionType | type) and _is_installed(value.__module__):
        return value.__module__, value.__qualname__
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_named_by(value)
    if isinstance(value, type):
        own = {k: v for k, v in vars(value).items() if k[:2] != "__" or isinstance(v, FunctionType)}
        return *value.__bases__, own
    if isinstance(value, property):
        return (value.fget,)
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    if type(value) in (tuple, list, dict):
        return value.items() if isinstance(value, dict) else cast(list[object], value)
    reduced = copyreg.dispatch_table.get(type(value), lambda v: v.__reduce_ex__(2))(value)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module in sys.builtin_module_names or "site-packages" in file or file.startswith(_PYTHON)


def _named_by(function: FunctionType) -> list[object]:
    """The variables that it reads, and those of the user's modules among them."""
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = [name for code in codes for name in code.co_names]
    found = list(map(function.__globals__.get, names))
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is not assigned yet
            found.append(cell.cell_contents)
    opened = set()
    for one in found:
        if isinstance(one, ModuleType) and one not in opened and not _is_installed(one.__name__):
            opened.add(one)
            found += map(vars(one).get, names)
    return found
