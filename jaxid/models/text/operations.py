"""What each operator and built-in function computes."""

import operator
from collections.abc import Callable
from functools import cache
from types import ModuleType

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxid.models.delays import delay

_AS_IN_NUMPY = (
    *("exp", "log", "log10", "log2", "log1p", "expm1", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
_SPECIAL = ("erf", "erfc", "lgamma")
# Each function that an expression may call, with its number of arguments.
FUNCTIONS = {
    **dict.fromkeys((*_AS_IN_NUMPY, *_SPECIAL, "ln", "flr", "heav", "not"), 1),
    **dict.fromkeys(("atan2", "min", "max", "mod", "delay"), 2),
    "if": 3,
}
# A floor that is no switch: the graph keeps whole any function that has a derivative rule.
_knot = jax.custom_jvp(jnp.floor)
_knot.defjvps(lambda tangent, value, x: 0 * tangent)


@cache
def operations(xp: ModuleType) -> dict[str, Callable[..., Array]]:
    """By name, for `xp` = jax.numpy, or NumPy on constants. Truth is 1 and falsehood 0."""

    def truth(test: Callable[..., Array]) -> Callable[..., Array]:
        return lambda *args: xp.where(test(*args), 1.0, 0.0).astype(float)

    def mod(a: Array, b: Array) -> Array:
        rest = xp.fmod(a, b)
        return xp.where(rest < 0, rest + b, rest)

    return {
        **{name: getattr(xp, name) for name in (*_AS_IN_NUMPY, "atan2")},
        **{name: getattr(lax, name) for name in _SPECIAL if xp is jnp},
        **({"delay": delay} if xp is jnp else {}),
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "^": xp.power,
        "neg": operator.neg,
        "<": truth(operator.lt),
        ">": truth(operator.gt),
        "<=": truth(operator.le),
        ">=": truth(operator.ge),
        "==": truth(operator.eq),
        "!=": truth(operator.ne),
        "&": truth(lambda a, b: (a != 0) & (b != 0)),
        "|": truth(lambda a, b: (a != 0) | (b != 0)),
        "not": truth(lambda a: a == 0),
        "heav": truth(lambda a: a >= 0),
        "if": lambda test, a, b: xp.where(test != 0, a, b),
        "ln": xp.log,
        "flr": xp.floor,
        "knot": _knot if xp is jnp else xp.floor,
        "min": xp.minimum,
        "max": xp.maximum,
        "mod": mod,
    }
