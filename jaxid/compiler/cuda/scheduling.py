"""Computing each value just before its first use, so that fewer need a register at once."""

from collections.abc import Iterable
from typing import Any

from jaxid.compiler.ir import Buffer, Exit, Loop, Store, Value


def postpone(loop: Loop, needed: set[object]) -> tuple[dict[Value, None], set[Buffer]]:
    """Reorder the body. Gives the values from outside that it reads, and what it writes to."""
    waiting: dict[Value, None] = {}
    loads: dict[Buffer, list[Value]] = {}
    body: list[Any] = []
    outer: dict[Value, None] = {}
    written: set[Buffer] = set()

    def place(values: Iterable[Value]) -> None:
        stack = [(value, False) for value in reversed(list(values))]
        while stack:
            value, ready = stack.pop()
            if ready:
                body.append(value)
            elif value.op == "pin":
                stack.append((value.args[0], False))
            elif value in waiting:
                del waiting[value]
                stack += [(value, True), *((arg, False) for arg in reversed(value.args))]
            elif value.loop is not loop:
                outer[value] = None

    for item in loop.body:
        if isinstance(item, Value):
            if item in needed:
                waiting[item] = None
                if item.op == "load":
                    loads.setdefault(item.args[0].detail, []).append(item)
            continue
        if isinstance(item, Exit):
            reads, writes = [item.going], set[Buffer]()
        elif (item.buffer if isinstance(item, Store) else item) not in needed:
            continue
        elif isinstance(item, Store):
            reads, writes = [item.offset, item.value], {item.buffer}
        else:
            free, writes = postpone(item, needed)
            reads = list(free)
        # A load must not pass a store to its buffer.
        overwritten = [load for buffer in writes for load in loads.pop(buffer, ())]
        place([*reads, *sorted(overwritten, key=lambda load: load.number)])
        written |= writes
        body.append(item)
    place(list(waiting))
    loop.body = body
    return outer, written
