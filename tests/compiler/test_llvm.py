"""Code that is compiled in haste."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxid.compiler import cpu, llvm
from jaxid.compiler.kernel import Kernel, Target
from jaxid.compiler.rules.linear import eigenvalues
from jaxid.compiler.signature import Signature


def program(a, _):
    return *eigenvalues(a), jnp.sin(1e9 * a[0]), a[1, (a[0] > 0).sum() % 3], a.argmax()


@pytest.mark.parametrize("lanes", [1, 4, 16])
def test_it_gives_the_same_bits(lanes, monkeypatch):
    a, compiling = np.random.default_rng(0).normal(size=(3, 3, 40)), llvm.object_code

    def run(hot):
        monkeypatch.setattr(llvm, "object_code", lambda *args, **_: compiling(*args[:2], hot))
        kernel = Kernel(program, Target.of(lanes=lanes))
        found = [x.tobytes() for x in kernel(a)]
        assert not kernel.obstacle
        return found

    assert run(hot=False) == run(hot=True)


def test_it_calls_nothing_outside_itself_on_windows_and_long_code_is_spared(monkeypatch):
    windows = llvm.Processor("x86_64-pc-windows-msvc", "skylake-avx512", "+avx512dq,+fma")
    signature = Signature(jax.tree.structure((0, ())), (((3, 3), "float64"),), (), 0)
    text = partial(llvm.assembler_text, cpu.source(program, signature, windows)[0], windows)
    hasty, careful = text(hot=False), text(hot=True)
    calls = re.findall(r"\bcallq?\s+(\S+)", hasty)
    assert calls and all(name.startswith("jaxid_") for name in calls)
    monkeypatch.setattr(llvm, "MOST_HASTY_LINES", 100)
    assert text(hot=False) == careful != hasty
