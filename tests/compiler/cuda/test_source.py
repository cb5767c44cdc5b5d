"""NVIDIA's own assembler takes every kernel of every built-in model."""

import re

import pytest

from jaxid.catalog import NAMES

pytest.importorskip("cuda.bindings.driver")

from benchmarks.gpu import dump_kernels
from benchmarks.gpu.cards import assemble


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_kernels_assemble(name, tmp_path):
    dump_kernels(name, tmp_path)
    kernels = sorted(tmp_path.glob("*.ptx"))
    assert len({file.stem.rpartition("-")[0] for file in kernels}) == 5
    for file in kernels:
        assert "ptx_kernel" in file.with_suffix(".ll").read_text()
        # The assembler may fuse operations that name no rounding, which would change the last bits.
        assert not re.search(r"\s(add|sub|mul)\.f64|\.f32|approx", file.read_text())
        found = {card: assemble(file, card) for card in ("sm_70", "sm_80", "sm_90")}
        if file.name.startswith("rounds-explicit"):
            assert found["sm_80"].spilled <= 256
