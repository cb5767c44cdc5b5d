"""A kernel as one thread for each cell: its LLVM IR, and the PTX that NVIDIA's driver takes.

The arithmetic is the CPU's, instruction for instruction, so both give the same bits.
"""

import hashlib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from jaxid.compiler import assembly, llvm
from jaxid.compiler.cuda.scheduling import postpone
from jaxid.compiler.lowering import one_pass
from jaxid.compiler.signature import Signature, rows
from jaxid.files import atomic_write, explained

# The oldest card, a V100. The driver translates its PTX for every later one.
OLDEST = (7, 0)
_PROCESSOR = llvm.Processor("nvptx64-nvidia-cuda", "sm_{}{}".format(*OLDEST))


def _name(function: Callable[..., Any]) -> str:
    return getattr(function, "name", type(function).__name__.strip("_").lower())


def thread_source(function: Callable[..., Any], signature: Signature) -> str:
    code, outputs, layout = one_pass(function, signature)
    postpone(code.root, assembly.needed_by(outputs))
    arguments, iterated = layout.first_result(signature), bool(signature.carried)
    results = layout.results
    text = assembly.write(code, outputs, arguments + rows(results), 1, llvm.host().fma, cpu=False)
    return f"; {_name(function)}\n" + (
        (files(__package__) / "thread.ll")
        .read_text()
        .format(
            body=text.body,
            declarations=text.declarations,
            slots=text.slots,
            arguments=arguments,
            kept=rows(results) - iterated,
            flag=rows(results) - 1,
            iterated=str(iterated).lower(),
        )
    )


def ptx(source: str) -> str:
    """It begins with the kernel's name, as the IR does."""
    return f"//{source[1:].splitlines()[0]}\n{llvm.assembler_text(source, _PROCESSOR)}"


def dump(function: Callable[..., Any], signature: Signature, folder: Path) -> None:
    """Write both forms, named after the function and their contents."""
    source = thread_source(function, signature)
    stem = f"{_name(function)}-{hashlib.sha256(source.encode()).hexdigest()[:10]}"
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for suffix, text in (("ll", source), ("ptx", ptx(source))):
        with atomic_write(folder / f"{stem}.{suffix}") as draft:
            draft.write_text(text)
