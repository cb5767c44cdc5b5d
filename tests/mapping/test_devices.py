"""All of the GPU path that can be run without a GPU."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxid
from jaxid.dynamics.kernel import Kernel, Layout
from jaxid.mapping import devices

MODEL = jaxid.load_model("rosenzweig_macarthur")
NO_GPU = pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")

SEVERAL = """
import jax, numpy as np, jaxid
from jaxid.dynamics.kernel import Kernel
from jaxid.mapping import devices

model = jaxid.load_model("rosenzweig_macarthur")
axes = {"K": np.linspace(0.3, 6, 1100)}
expected = jaxid.sweep(model, axes, device="cpu")
devices.is_accelerator = lambda device: True
used, run = set(), Kernel._run

def spy(self, rows, lanes, *args):
    used.add((self.layout.device.id, lanes, self.layout.blocks))
    return run(self, rows, lanes, *args)

Kernel._run = spy
result = jaxid.sweep(model, axes, device=jax.devices("cpu")[1:], threads=2)
assert used == {(1, 1024, 1), (2, 1024, 1)}, used
assert (result.regime == expected.regime).all() and (result.alive == expected.alive).all()
for name in ("lyapunov", "period", "mean", "maximum"):
    np.testing.assert_allclose(result[name], expected[name], rtol=1e-6, atol=1e-12)
"""


def test_wide_blocks_on_several_devices_give_the_cpu_result():
    cache = {"JAX_COMPILATION_CACHE_DIR": os.environ["JAXID_CACHE_DIR"]}
    environment = os.environ | cache | {"JAX_NUM_CPU_DEVICES": "3"}
    assert subprocess.run([sys.executable, "-c", SEVERAL], env=environment).returncode == 0


def test_every_kernel_lowers_for_cuda_with_no_call_to_the_host(monkeypatch):
    lowered = {}

    class Seen(Exception):
        pass

    def as_cuda(self, cells, shared, work=None):
        leaves, inputs = jax.tree.flatten(cells)
        layout = Layout(SimpleNamespace(platform="gpu"), 4096, 1, native=False)
        flavours = [{"jacobian": flag} for flag in (False, True)]
        if hasattr(self.function, "monodromy"):
            flavours = [{"monodromy": m, "implicit": i} for m in (0, 1) for i in (0, 1)]
        for flavour in flavours:
            function = type(self.function)(**vars(self.function) | flavour | {"layout": layout})
            with jax.enable_x64(True):
                shapes = [leaf.shape[:-1] for leaf in leaves]
                traced = Kernel(function, layout).trace(4096, inputs, shapes, shared)
                lowered[str(flavour)] = traced.lower(lowering_platforms=("cuda",)).as_text()
        raise Seen

    monkeypatch.setattr(Kernel, "__call__", as_cuda)
    for model in (MODEL, jaxid.load_model("rossler")):  # the second starts by probing its faces
        with pytest.raises(Seen):
            jaxid.sweep(model, {}, exponents=2, device="cpu")
    assert len(lowered) == 6
    for text in lowered.values():
        assert "f64" in text
        assert not any(word in text for word in ("custom_call", "callback", "xla_cpu", "outfeed"))


def test_a_block_is_halved_when_memory_runs_out():
    kernel = Kernel(lambda cells, _: 2 * cells, Layout(jax.devices("cpu")[0], 2048, 1, False))
    run, widths = kernel._run, []

    def limited(rows, lanes, *args):
        widths.append(lanes)
        if lanes > 512:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run(rows, lanes, *args)

    kernel._run = limited
    np.testing.assert_array_equal(kernel(np.arange(1500.0), 0.0), 2 * np.arange(1500))
    assert widths == [2048, 1024, 512, 512, 512]


def test_blocks_are_sized_to_device_memory():
    def lanes(memory, states, cells=10**7):
        gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})
        return devices.placement(gpu, states, cells).lanes

    assert lanes(2**34, 3) == devices.WIDEST
    assert lanes(2**32, 20) == 2 * lanes(2**31, 20) < devices.WIDEST
    assert lanes(2**34, 3, cells=1000) == 1024


@NO_GPU
@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("gpu", "sees no GPU.*cuda"),
        ("cuda:1", "no GPU"),
        ("cpu:7", "no 'cpu:7'"),
        ("gup", "Unknown"),
    ],
)
def test_a_missing_device_is_a_clear_error(device, message):
    with pytest.raises(ValueError, match=message):
        jaxid.sweep(MODEL, {}, device=device)
