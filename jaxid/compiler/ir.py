"""The compiler's intermediate form: scalar instructions, memory, and nested loops.

A value is one number of one cell. A target may hold several cells side by side in SIMD lanes; a
*uniform* value is the same in all of them. Instructions have no effects, so as they are added,
equal ones are merged, those on constants are folded, and each lands in the outermost loop that
defines its operands. Whatever a loop changes lives in memory.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

FLOAT, INT, BOOL = np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)

_FOLDS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "trunc", "rint", "sqrt", "copysign")},
    "and": operator.and_,
    "or": operator.or_,
    "abs": np.abs,
    "div": lambda a, b: a / b if a.dtype == FLOAT else (a - np.fmod(a, b)) // b,
}
_COMPARISONS = {"lt", "le", "gt", "ge", "eq", "ne"}


class UnsupportedError(Exception):
    """The function holds something that has no native form. The message names it."""


@dataclass(eq=False)
class Loop:
    """Runs `count` times, or with no count until an `Exit`. The outermost one runs once."""

    parent: Loop | None = None
    count: int | None = 1
    depth: int = 0
    body: list[Any] = field(default_factory=list)


@dataclass(eq=False)
class Buffer:
    """Memory. A "cell" buffer has a copy for each lane; "shared" and "table" ones are uniform."""

    size: int
    dtype: np.dtype
    space: str = "cell"
    first: int | None = None  # its place, where the caller has fixed that
    table: np.ndarray | None = None
    stores: list[Store] = field(default_factory=list)


class Store(NamedTuple):
    buffer: Buffer
    offset: Value
    value: Value
    loop: Loop


class Exit(NamedTuple):
    """Leaves the loop once `going` is false in every lane."""

    going: Value


def _operator(op: str, swapped: bool = False) -> Callable[[Value, Any], Value]:
    if swapped:
        return lambda self, other: self.code.apply(op, other, self)
    return lambda self, other: self.code.apply(op, self, other)


@dataclass(eq=False, slots=True, repr=False)
class Value:
    """The result of an instruction. Python numbers beside it take its type."""

    code: Code
    op: str
    args: tuple[Value, ...]
    dtype: np.dtype
    uniform: bool
    loop: Loop
    number: int
    detail: Any = None  # a constant's number, the buffer of some contents, or a subroutine
    known: bool = False  # it is a constant

    __array_ufunc__ = None
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __floordiv__, __lshift__, __rshift__ = _operator("div"), _operator("shl"), _operator("lshr")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lt__, __le__, __gt__, __ge__ = (_operator(op) for op in ("lt", "le", "gt", "ge"))
    eq, ne, copysign = _operator("eq"), _operator("ne"), _operator("copysign")

    def __neg__(self) -> Value:
        return self.apply("neg")

    def __abs__(self) -> Value:
        return self.apply("abs")

    def __invert__(self) -> Value:
        return self ^ ~self.dtype.type(0)

    def __bool__(self) -> bool:
        raise TypeError("A value is not known while compiling.")

    def apply(self, op: str) -> Value:
        if self.known and op in _FOLDS:
            return self.code.constant(_FOLDS[op](self.detail), self.dtype)
        return self.code.emit(op, (self,), self.dtype)

    def fused(self, factor: Value, term: Value) -> Value:
        """`self * factor + term` with one rounding, even on a processor that must emulate it."""
        return self.code.emit("fused", (self, factor, term), FLOAT)

    def choose(self, chosen: Any, otherwise: Any) -> Value:
        """`chosen` where this is true."""
        a, b = self.code.alike(chosen, otherwise)
        if self.known or a is b:
            return a if self.detail else b
        return self.code.emit("select", (self, a, b), a.dtype)

    def cast(self, dtype: np.dtype) -> Value:
        if dtype == self.dtype:
            return self
        if self.known:
            return self.code.constant(self.detail.astype(dtype), dtype)
        return self.ne(0) if dtype == BOOL else self.code.emit("cast", (self,), dtype)

    def bits_as(self, dtype: np.dtype) -> Value:
        if self.known:
            return self.code.constant(self.detail.view(dtype), dtype)
        return self.code.emit("bitcast", (self,), dtype)


class Code:
    """One function's instructions, as they are being written."""

    def __init__(self, fusing: bool = True) -> None:
        self.fusing = fusing
        self.root = self.current = Loop()
        self._count = 0
        self._seen: dict[Any, Value] = {}

    def __len__(self) -> int:
        return self._count

    def _new(
        self, op: str, args: tuple[Value, ...], dtype: np.dtype, uniform: bool, loop: Loop
    ) -> Value:
        self._count += 1
        return Value(self, op, args, dtype, uniform, loop, self._count)

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        # Equal numbers have equal bits, but for a float's two zeros.
        plain = isinstance(number, int) or (isinstance(number, float) and number != 0)
        if plain and (found := self._seen.get((dtype, number))) is not None:
            return found
        typed = dtype.type(number)
        if (found := self._seen.get(key := (dtype, typed.tobytes()))) is None:
            found = self._seen[key] = self._new("constant", (), dtype, True, self.root)
            found.detail, found.known = typed, True
        if plain:
            self._seen[dtype, number] = found
        return found

    def argument(self) -> Value:
        """An operand of a subroutine."""
        return self._new("argument", (), FLOAT, False, self.root)

    def emit(self, op: str, args: tuple[Value, ...], dtype: np.dtype) -> Value:
        key = op, args, dtype
        if (found := self._seen.get(key)) is None:
            loop, uniform = self.root, True
            for arg in args:
                loop = arg.loop if arg.loop.depth > loop.depth else loop
                uniform = uniform and arg.uniform
            found = self._seen[key] = self._new(op, args, dtype, uniform, loop)
            loop.body.append(found)
        return found

    def alike(self, a: Any, b: Any) -> tuple[Value, Value]:
        if type(a) is not Value:
            a = self.constant(a, b.dtype if type(b) is Value else FLOAT)
        return a, b if type(b) is Value else self.constant(b, a.dtype)

    def apply(self, op: str, first: Any, second: Any) -> Value:
        a, b = self.alike(first, second)
        dtype = BOOL if op in _COMPARISONS else a.dtype
        if a.known or b.known:
            if a.known and b.known and op in _FOLDS:
                return self.constant(_FOLDS[op](a.detail, b.detail), dtype)
            if (same := _identity(op, a, b)) is not None:
                return same
        sums = op in ("add", "sub") and self.fusing and dtype == FLOAT
        if sums and (fused := _fused(op, a, b)) is not None:
            return fused
        swapped = op in ("add", "mul") and a.number > b.number
        return self.emit(op, (b, a) if swapped else (a, b), dtype)

    def call(
        self, function: Callable[..., Value], *operands: Value, where: Value | None = None
    ) -> Value:
        """A subroutine of floats. It is written once, apart, and nothing in it is fused.

        It is skipped if `where` holds in no lane. Wherever that does not hold, it must give back
        its first operand.
        """
        if where is not None and where.known and not where.detail:
            return operands[0]
        needed = self.constant(True, BOOL) if where is None else where
        found = self.emit(f"call {function.__name__}", (needed, *operands), FLOAT)
        found.detail = function
        return found

    def contents(self, buffer: Buffer, loop: Loop | None = None) -> Value:
        """What a buffer holds from here on. Loads stay inside the loop in which this is taken."""
        found = self._new(
            "contents", (), buffer.dtype, buffer.space != "cell", loop or self.current
        )
        found.detail = buffer
        return found

    def load(self, contents: Value, offset: Value | int) -> Value:
        place = offset if isinstance(offset, Value) else self.constant(offset, INT)
        return self.emit("load", (contents, place), contents.dtype)

    def store(
        self, buffer: Buffer, offset: Value | int, value: Value, loop: Loop | None = None
    ) -> None:
        """Write at a uniform `offset`, in the present loop or else in one around it."""
        place = offset if isinstance(offset, Value) else self.constant(offset, INT)
        buffer.stores.append(store := Store(buffer, place, value, loop or self.current))
        store.loop.body.append(store)

    @contextmanager
    def loop(self, count: int | None) -> Iterator[Value]:
        """Gives the counter."""
        outer = self.current
        self.current = inner = Loop(outer, count, outer.depth + 1)
        yield self._new("counter", (), INT, True, inner)
        self.current = outer
        outer.body.append(inner)

    def pin(self, value: Value, loop: Loop) -> Value:
        """The same value, but what is computed from it stays inside the loop."""
        if value.uniform or value.loop.depth >= loop.depth:
            return value
        if (key := ("pin", value, loop)) not in self._seen:
            self._seen[key] = self._new("pin", (value,), value.dtype, False, loop)
        return self._seen[key]

    def exit_unless(self, going: Value) -> None:
        self.current.body.append(Exit(going))


def _identity(op: str, a: Value, b: Value) -> Value | None:
    """An operand that the operation is bound to give, to the last bit."""
    for fixed, other in ((b, a), (a, b)):
        if not fixed.known:
            continue
        number, second = fixed.detail.item(), fixed is b
        if op in ("and", "or") and a.dtype == BOOL:
            return other if number == (op == "and") else fixed
        if number == 1 and (op == "mul" or (op == "div" and second)):
            return other
        if number == 0 and (op == "add" or (op == "sub" and second)):
            # -0 + 0 is 0, so only a zero of the right sign leaves every float as it is.
            return other if a.dtype != FLOAT or np.signbit(number) == (op == "add") else None
    return None


def _fused(op: str, a: Value, b: Value) -> Value | None:
    """A sum with a product in it as one fused multiply-add; of two products, the later.

    This is the only place where operations fuse, so every target rounds in the same places.
    """
    if a is b or "mul" not in (a.op, b.op):
        return None
    if a.op == "mul" and (b.op != "mul" or a.number > b.number):
        return a.code.emit("fma", (*a.args, b if op == "add" else -b), FLOAT)
    first, second = b.args
    return a.code.emit("fma", (first if op == "add" else -first, second, a), FLOAT)
