"""A kernel's threads, run on the CPU as if all worked at once, and a count of what warps execute.

Every thread makes one pass before any makes the next, and keeps its memory meanwhile. A warp pays
for a block of code once if any of its threads reaches it in the same turn of the loops around it.
"""

import ctypes
import re
from collections.abc import Sequence

import numpy as np

from benchmarks.gpu.cards import MEMORY_WAIT, WARP, Cost, Launch
from jaxid.compiler import llvm

POISON = 0xA5
# The instructions that these take in the float64 units.
_FLOAT64 = dict.fromkeys(("fadd", "fsub", "fmul", "fcmp", "fma", "floor", "ceil", "rint"), 1)
_FLOAT64 |= dict.fromkeys(("trunc.f64", "sitofp", "uitofp", "fptosi", "fptoui"), 1)
_FLOAT64 |= {"fdiv": 10, "sqrt": 10}
# These become part of another instruction. Others take one, or two if they work on 64 bits.
_FREE = {"bitcast", "phi", "trunc", "zext", "fneg", "fabs", "alloca"}
_SLOW = {"sdiv": 64, "udiv": 64, "atomicrmw": MEMORY_WAIT}
_OPERATION = re.compile(r"\s*(?:(%\S+) = )?(?:call \S+ @(?:llvm\.)?)?(trunc\.f64|\w+)(.*)")
_STAMP_BITS = 16

_GRID = """
define void @executed(i64* %sums, i64* %stamps, i64 %visit, i64 %key, <4 x i64> %cost) {{
  %hash = mul i64 %key, -7046029254386353131
  %place = lshr i64 %hash, {shift}
  %at = getelementptr i64, i64* %stamps, i64 %place
  %stamp = add i64 %hash, %visit
  %old = load i64, i64* %at
  store i64 %stamp, i64* %at
  %paid = icmp eq i64 %old, %stamp
  %own = and <4 x i64> %cost, <i64 0, i64 0, i64 0, i64 -1>
  %more = select i1 %paid, <4 x i64> %own, <4 x i64> %cost
  %all = bitcast i64* %sums to <4 x i64>*
  %before = load <4 x i64>, <4 x i64>* %all, align 8
  %after = add <4 x i64> %before, %more
  store <4 x i64> %after, <4 x i64>* %all, align 8
  ret void
}}

define void @grid(i64* %given, i64* %alive, [{slots} x i64]* %memory, [3 x i64]* %notes,
                  [4 x i64]* %sums, i64* %stamps, i64 %count, i64 %turn) {{
start:
{loads}
  %fresh = icmp eq i64 %turn, 0
  %visits = shl i64 %turn, 32
  br label %each
each:
  %k = phi i64 [0, %start], [%next, %each]
  %n.at = getelementptr i64, i64* %alive, i64 %k
  %n = load i64, i64* %n.at
  %warp = udiv i64 %n, {warp}
  %visit = add i64 %visits, %warp
  %own = getelementptr [{slots} x i64], [{slots} x i64]* %memory, i64 %n
  %note = getelementptr [3 x i64], [3 x i64]* %notes, i64 %k, i64 0
  %sum = getelementptr [4 x i64], [4 x i64]* %sums, i64 %warp, i64 0
  call void @kernel([{slots} x i64]* %own, i1 %fresh, i64* %note, i64* %sum, i64* %stamps,
                    i64 %visit, {arguments})
  %next = add i64 %k, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %each, label %done
done:
  ret void
}}
"""
# A thread returns after each pass. It notes whether it goes on, its cell, and where that goes next.
_PAUSING = {
    "br label %begin\n": "br i1 %fresh, label %begin, label %turn\n",
    "br i1 %allowed, label %turn, label %finish\n": """br i1 %allowed, label %pause, label %finish
        pause:
        store i64 1, i64* %note
        ret void\n""",
    "call void @llvm.nvvm.bar.warp.sync(i32 -1)\n": "",
    "declare void @llvm.nvvm.bar.warp.sync(i32)\n": "",
    "%before = load": """%note.held = load i64, i64* %held.at
        %note.cell = getelementptr i64, i64* %note, i64 1
        %note.next = getelementptr i64, i64* %note, i64 2
        store i64 %note.held, i64* %note.cell
        store i64 %following, i64* %note.next
        %before = load""",
}


def _cost(lines: Sequence[str], routines: dict[str, str], uniform: set[str]) -> np.ndarray:
    """As in `Cost`. `uniform` gathers the addresses that are the same in all threads."""
    found = np.zeros(3, int)
    for match in filter(None, map(_OPERATION.fullmatch, lines)):
        name, op, rest = match.groups()
        shared = "@" in rest or not uniform.isdisjoint(re.findall(r"%[\w.]+", rest))
        if op in ("getelementptr", "bitcast") and shared:
            uniform.add(name)
        if op in routines:  # of which every branch is charged
            found += _cost(routines[op].splitlines(), routines, set())
        elif op in _FLOAT64:
            found[0] += _FLOAT64[op]
        elif op in ("load", "store"):
            words = int(wide[1]) if (wide := re.search(r"<(\d) x", rest)) else 1
            found[1:] += (
                words + MEMORY_WAIT * (bool(wide) and op == "load"),
                8 * words * (not shared),
            )
        elif op == "getelementptr":
            found[1] += 2 * ("i64 %" in rest)
        elif op not in _FREE and not rest.startswith(":"):
            found[1] += _SLOW.get(op, 1 + ("i64" in rest or "double" in rest))
    return found


def _counting(ir: str) -> str:
    """Each block of the kernel reports its cost, and the counters of the loops around it."""
    routines = dict(re.findall(r"^define internal \S+ @(\w+)\(.*?\{\n(.*?)^\}", ir, re.S | re.M))
    kernel, rest = ir.split("\n}\n", 1)
    head, *blocks = re.split(r"^([\w.]+):.*\n", kernel + "\n", flags=re.M)
    text, counters, uniform = [head], list[str](), {"%shared"}
    for number, (label, block) in enumerate(zip(blocks[::2], blocks[1::2], strict=True)):
        lines = block.splitlines()
        if label.startswith("loop"):
            counters.append(f"%i{label[4:]}")
        elif label.startswith("after"):
            counters.pop()
        key, phis = str(number + 1), sum(" = phi " in line for line in lines)
        text += [f"{label}:", *lines[:phis]]
        for k, counter in enumerate(counters + re.findall(r"(%\w+\.k) = phi", block)):
            text += [f"%key{number}.{k} = mul i64 {key}, 1000003"]
            text += [f"{(key := f'%sum{number}.{k}')} = add i64 %key{number}.{k}, {counter}"]
        cost = _cost(lines, routines, uniform)
        vector = ", ".join(f"i64 {n}" for n in (*cost, cost[0]))
        where = "i64* %sums, i64* %stamps, i64 %visit"
        text += [f"call void @executed({where}, i64 {key}, <4 x i64> <{vector}>)", *lines[phis:]]
    return "\n".join(text) + "\n}\n" + rest


class HostKernel:
    def __init__(self, ir: str, ptx: str) -> None:
        self.ptx, header = ptx, re.search(r"@kernel\((.*?)\) \{", ir, re.S)
        self.types = [parameter.split()[0] for parameter in header[1].split(",")]
        assert re.findall(r"\.param \.[ub](\d+).* kernel_param", ptx) == ["64"] * len(self.types)
        memory = re.search(r"%memory = alloca (\[(\d+) x i64\]).*", ir)
        own = f"{memory[1]}* %memory, i1 %fresh, i64* %note, i64* %sums, i64* %stamps, i64 %visit"
        edits = {memory[0]: "", "ptx_kernel void @kernel(": f"void @kernel({own}, "}
        ir, self._slots = _counting(ir), int(memory[2])
        for old, new in (edits | _PAUSING).items():
            assert old in ir, old
            ir = ir.replace(old, new, 1)
        loads = "".join(
            f"%at{k} = getelementptr i64, i64* %given, i64 {k}\n%word{k} = load i64, i64* %at{k}\n"
            f"%given{k} = {'inttoptr' if '*' in kind else 'bitcast'} i64 %word{k} to {kind}\n"
            for k, kind in enumerate(self.types)
        )
        arguments = ", ".join(f"{kind} %given{k}" for k, kind in enumerate(self.types))
        sizes = {"slots": self._slots, "warp": WARP, "shift": 64 - _STAMP_BITS}
        ir += _GRID.format(loads=loads, arguments=arguments, **sizes)
        address, self._engine = llvm.load(llvm.object_code(ir, llvm.host()), "grid")
        self._turn = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)(address)

    def run(self, arguments: int, threads: int, log: list[np.ndarray] | None = None) -> Launch:
        """`arguments` is their address. `log` gets each turn's cells, and where they go next."""
        memory = np.full(8 * threads * self._slots, POISON, np.uint8)
        stamps, warps, totals, useful = np.zeros(2**_STAMP_BITS, np.int64), [], np.zeros(4), 0
        alive = np.arange(threads)[::-1].copy()  # a card keeps to no order
        while len(alive):
            notes, sums = np.full((len(alive), 3), -1), np.zeros((threads // WARP, 4), np.int64)
            places = (x.ctypes.data for x in (alive, memory, notes, sums, stamps))
            self._turn(arguments, *places, len(alive), len(warps))
            passed = notes[:, 1] >= 0
            working = np.bincount(alive[passed] // WARP, minlength=len(sums))
            totals += [*working @ sums[:, :3], sums[:, 3].sum()]
            warps.append(np.count_nonzero(working))
            useful, alive = useful + int(working.sum()), alive[notes[:, 0] == 1]
            if log is not None:
                log.append(notes[passed, 1:])
        return Launch(self.ptx, np.trim_zeros(np.array(warps)), useful, Cost(*totals / useful))
