"""A mypy plugin that keeps only NumPy's general overloads of indexing, arithmetic and ufuncs.

NumPy 2.6 has up to 80 overloads for each, to follow shapes and dtypes. A plain `np.ndarray` fits
most of them, and mypy infers the arguments afresh for each, so the cost multiplies with each level
of an expression: `a[b[c[1:]]]` takes half a minute. The dropped overloads only refine the result
of the general ones, so arguments are still checked.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path

from mypy.nodes import ClassDef, Decorator, OverloadedFuncDef, OverloadPart, Statement
from mypy.options import Options
from mypy.plugin import ClassDefContext, Plugin, ReportConfigContext
from mypy.types import AnyType, CallableType, TypeOfAny, UnboundType

_INDEXING = "numpy:ndarray.__getitem__"
_ARITHMETIC = re.compile(
    r"numpy:ndarray\.__r?(add|sub|mul|truediv|floordiv|mod|divmod|pow)__"
    r"|numpy\._core\.multiarray:where"
)
_UFUNC = re.compile(r"numpy\._core\.umath:_ufunc_\w+\.__call__")
_FEW = 16  # the predicates, which have no catch-all, have fewer overloads than this


def _signature(overload: OverloadPart) -> CallableType:
    signature = (overload.func if isinstance(overload, Decorator) else overload).type
    assert isinstance(signature, CallableType)
    return signature


def _of_any_shape(overload: OverloadPart) -> bool:
    own = _signature(overload).arg_types[0]
    return not isinstance(own, UnboundType) or own.name == "NDArray"


def _catch_alls(overloads: list[OverloadPart]) -> list[OverloadPart]:
    """The last for each number of required arguments, since the widest comes last."""
    last = {sum(kind.is_required() for kind in _signature(one).arg_kinds): one for one in overloads}
    return [one for one in overloads if one in last.values()]


def _general(name: str, overloads: list[OverloadPart]) -> list[OverloadPart]:
    if name == _INDEXING:
        return [one for one in overloads if _of_any_shape(one)]
    if _ARITHMETIC.fullmatch(name):
        return _catch_alls(overloads)
    if _UFUNC.fullmatch(name) and len(overloads) > _FEW:
        overloads = _catch_alls(overloads)
        for one in overloads:  # they now take scalars too, and give scalars for them
            _signature(one).ret_type = AnyType(TypeOfAny.special_form)
    return overloads


def _thin(prefix: str, statements: list[Statement]) -> None:
    for node in statements:
        if isinstance(node, ClassDef):
            _thin(f"{prefix}{node.name}.", node.defs.body)
        elif isinstance(node, OverloadedFuncDef):
            kept = _general(prefix + node.name, node.unanalyzed_items)
            node.items, node.unanalyzed_items = [*kept], [*kept]


class GeneralOverloads(Plugin):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._thinned: set[str] = set()

    def report_config_data(self, ctx: ReportConfigContext) -> int:
        """A run that was interrupted leaves a cache that mypy trusts whatever the plugins are."""
        return zlib.crc32(Path(__file__).read_bytes()) if ctx.id.startswith("numpy") else 0

    def get_customize_class_mro_hook(
        self, fullname: str
    ) -> Callable[[ClassDefContext], None] | None:
        """At a module's first class, its statements are loaded and its functions not yet read."""
        return self._thin_module if fullname.startswith("numpy.") else None

    def _thin_module(self, context: ClassDefContext) -> None:
        if (module := context.api.cur_mod_id) not in self._thinned:
            self._thinned.add(module)
            _thin(f"{module}:", context.api.modules[module].defs)


def plugin(version: str) -> type[Plugin]:
    return GeneralOverloads
