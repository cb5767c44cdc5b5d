"""A kernel as threads that each hold one cell at a time: its LLVM IR, and its PTX.

The arithmetic is the CPU's, instruction for instruction, so both give the same bits.
"""

import hashlib
from collections.abc import Callable, Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from jaxid.compiler import assembly, llvm
from jaxid.compiler.cuda.scheduling import postpone
from jaxid.compiler.lowering import one_pass
from jaxid.compiler.signature import Signature, rows
from jaxid.files import atomic_write, explained

# The oldest card, a V100. The driver translates its PTX for every later one.
OLDEST = (7, 0)
_PROCESSOR = llvm.Processor("nvptx64-nvidia-cuda", "sm_{}{}".format(*OLDEST))
_PARTS, _OWN_SLOTS = ("given", "results", "working"), 3
# Reordering saves registers only in the kernel of a large model, which reads more words than this.
_MANY_WORDS = 256
# A thread asks for this many words before it waits for the first.
_WORDS_AT_ONCE = 8
_RECORD = """  %{n}.{part}.first = mul i64 %{n}.cell, {words}
  %{n}.{part} = getelementptr i64, i64* %{part}, i64 %{n}.{part}.first
"""
_COPY = """  br label %{n}.start
{n}.start:
  %{n}.from.word = getelementptr i64, i64* {start}
  %{n}.to.word = getelementptr i64, i64* {to}
  %{n}.from = bitcast i64* %{n}.from.word to <{width} x i64>*
  %{n}.to = bitcast i64* %{n}.to.word to <{width} x i64>*
  br label %{n}
{n}:
  %{n}.k = phi i64 [0, %{n}.start], [%{n}.next, %{n}]
  %{n}.from.at = getelementptr <{width} x i64>, <{width} x i64>* %{n}.from, i64 %{n}.k
  %{n}.to.at = getelementptr <{width} x i64>, <{width} x i64>* %{n}.to, i64 %{n}.k
  %{n}.words = load <{width} x i64>, <{width} x i64>* %{n}.from.at, align 8
  store <{width} x i64> %{n}.words, <{width} x i64>* %{n}.to.at, align 8
  %{n}.next = add i64 %{n}.k, 1
  %{n}.more = icmp ult i64 %{n}.next, {turns}
  br i1 %{n}.more, label %{n}, label %{n}.end
{n}.end:
"""


def name_of(function: Callable[..., Any]) -> str:
    plain = getattr(function, "__name__", type(function).__name__)
    return getattr(function, "name", plain.lower()).strip("_<>")


class _Run(NamedTuple):
    """Words that lie side by side both in a thread's memory and in the `other` place."""

    other: str
    row: int
    slot: int
    words: int


def _runs(places: Iterable[tuple[str, int, int]], slot: int) -> list[_Run]:
    """Of arrays that follow each other from a `slot` on. Each place is a part, a row and a size."""
    found: list[_Run] = []
    for part, row, size in places:
        if found and found[-1].other == part and found[-1].row + found[-1].words == row:
            found[-1] = found[-1]._replace(words=found[-1].words + size)
        else:
            found.append(_Run(part, row, slot, size))
        slot += size
    return found


def _copies(label: str, runs: Iterable[_Run], inward: bool) -> str:
    loops: list[str] = []
    for other, row, slot, words in runs:
        whole, rest = divmod(words, _WORDS_AT_ONCE)
        for first, turns, width in ((0, whole, _WORDS_AT_ONCE), (words - rest, 1, rest)):
            ends = [f"%{other}, i64 {row + first}", f"%cells, i64 {slot + first}"]
            start, to = ends if inward else ends[::-1]
            if turns * width:
                own = f"{label}{len(loops)}"
                loops.append(_COPY.format(n=own, start=start, to=to, turns=turns, width=width))
    return "".join(loops)


def thread_source(function: Callable[..., Any], signature: Signature) -> str:
    """A function that is not iterated has its results at the end of the cell's record."""
    code, outputs, layout = one_pass(function, signature)
    arguments, results = layout.first_result(signature), rows(layout.results)
    if arguments > _MANY_WORDS:
        postpone(code.root, assembly.needed_by(outputs))
    text = assembly.write(code, outputs, arguments + results, 1, llvm.host().fma, cpu=False)
    parts = dict(zip(_PARTS, signature.part_types, strict=True))
    parts["working"] += () if signature.carried else layout.results
    places = [
        (part, rows(types[:k]), rows([kind]))
        for part, types in parts.items()
        for k, kind in enumerate(types)
    ]
    read = [places[k] for k in layout.read]
    written = read[: layout.changed] if signature.carried else places[len(signature.cells) :]
    carried = _Run("cells", arguments, 0, rows(layout.results[: layout.changed]))

    def moves(label: str, runs: list[_Run], inward: bool) -> str:
        records = [_RECORD.format(n=label, part=part, words=rows(parts[part])) for part in parts]
        runs = [run._replace(other=f"{label}.{run.other}") for run in runs]
        return "".join(records) + _copies(label, runs, inward)

    return f"; {name_of(function)}\n" + (
        (files(__package__) / "thread.ll")
        .read_text()
        .format(
            body=text.body,
            declarations=text.declarations,
            slots=text.slots + _OWN_SLOTS,
            spare=text.slots,
            fetch=moves("fetch", _runs(read, 0), inward=True),
            carry=_copies("carry", [carried], inward=True),
            put=moves("put", _runs(written, arguments), inward=False),
            flag=max(arguments + results - 1, 0),
            iterated=str(bool(signature.carried)).lower(),
        )
    )


def ptx(source: str) -> str:
    """It begins with the kernel's name, as the IR does."""
    return f"//{source[1:].splitlines()[0]}\n{llvm.assembler_text(source, _PROCESSOR)}"


def dump(function: Callable[..., Any], signature: Signature, folder: Path) -> None:
    """Write both forms, named after the function and their contents."""
    source = thread_source(function, signature)
    stem = f"{name_of(function)}-{hashlib.sha256(source.encode()).hexdigest()[:10]}"
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for suffix, text in (("ll", source), ("ptx", ptx(source))):
        with atomic_write(folder / f"{stem}.{suffix}") as draft:
            draft.write_text(text)
