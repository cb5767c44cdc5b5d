import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxid
from jaxid.compiler import cache, llvm, sources
from jaxid.compiler.kernel import kernel_for
from jaxid.compiler.signature import Signature

pytestmark = pytest.mark.slow

POSIX = pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
SWEEP = """
import sys, jaxid
result = jaxid.sweep(jaxid.load_model("rosenzweig_macarthur"), {"K": [1.5, 3]}, device="cpu")
print(result.lyapunov.values.tolist(), "diffrax" in sys.modules)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXID_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("JAXID_CACHE", raising=False)
    return tmp_path / "cache/kernels"


def never():
    pytest.fail("built again")


def test_a_second_process_traces_no_kernel_though_other_source_has_changed(tmp_path):
    copy = shutil.copytree(sources.PACKAGE, tmp_path / "jaxid")
    for file in (*copy.glob("plotting/*.py"), *copy.glob("cli/*.py"), *copy.glob("fitting/*.py")):
        file.write_bytes(file.read_bytes() + b"# An edit.")
    first, second = (
        subprocess.check_output([sys.executable, "-c", SWEEP], text=True, cwd=place)
        for place in (sources.PACKAGE.parent, tmp_path)
    )
    assert first.endswith("True\n") and second == first.replace("True", "False")


def test_an_entry_is_found_by_its_key_alone():
    assert cache.cached("a", lambda: b"1") == cache.cached("a", never) == b"1"
    assert cache.cached("b", lambda: b"2") == b"2"


def test_new_source_or_versions_miss(monkeypatch):
    cache.cached("a", lambda: b"old")
    monkeypatch.setattr(cache, "_toolchain", lambda: b"another")
    assert cache.cached("a", lambda: b"new") == b"new"


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"!"])
def test_a_damaged_entry_is_rebuilt(folder, damage):
    cache.cached("a", lambda: b"code")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.cached("a", lambda: b"fresh") == cache.cached("a", never) == b"fresh"


def test_an_entry_under_another_name_is_not_run(folder):
    cache.cached("a", lambda: b"first")
    (first,) = folder.iterdir()
    cache.cached("b", lambda: b"second")
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert cache.cached("b", lambda: b"second") == b"second"


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXID_CACHE", "off")
    assert cache.cached("a", lambda: b"1") == b"1" and not folder.parent.exists()


@POSIX
def test_it_is_private_and_is_not_used_once_others_can_write(folder):
    cache.cached("a", lambda: b"1")
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))
    folder.chmod(0o777)
    assert cache.cached("a", lambda: b"2") == b"2"


def test_the_entries_used_least_recently_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST", 3500)
    for key in "abcad":
        cache.cached(key, lambda: bytes(1000))
        for entry in folder.iterdir():
            os.utime(entry, (entry.stat().st_mtime - 10,) * 2)
    assert len(list(folder.iterdir())) == 3
    assert [cache.cached(key, lambda: b"gone")[:4] for key in "acdb"] == [bytes(4)] * 3 + [b"gone"]


def test_writers_at_once_leave_whole_entries(folder):
    def work(number):
        return cache.cached(number % 3, lambda: bytes([number % 3]) * 10**6)

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(work, range(48)))
    assert found == [bytes([number % 3]) * 10**6 for number in range(48)]
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    "use",
    [
        lambda table, x: jnp.sum(table * x),
        lambda table, x: x * jnp.interp(2500 + 0 * x, np.arange(5000.0), table),
        lambda table, x: lax.cond(x < 9, lambda: jnp.sum(table * x), lambda: -x),
    ],
)
def test_one_changed_element_of_a_table_is_another_kernel(use):
    for slope in (-2.0, -3.0):
        table = np.zeros(5000)
        table[2500] = slope
        model = jaxid.model(state={"x": 1.0})(lambda t, s, p, table=table: {"x": use(table, s.x)})
        kernel_for.cache_clear()
        assert jaxid.sweep(model, {}, device="cpu").lyapunov == pytest.approx(slope)


def test_another_processor_misses(monkeypatch):
    model, traced = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": -s.x}), []
    kernel_for.cache_clear()
    jaxid.sweep(model, {}, device="cpu")
    trace = Signature.trace
    monkeypatch.setattr(Signature, "trace", lambda *args: traced.append(1) or trace(*args))
    for processor, misses in ((llvm.host(), False), (llvm.host()._replace(name="generic"), True)):
        kernel_for.cache_clear()
        monkeypatch.setattr(llvm, "host", lambda processor=processor: processor)
        jaxid.sweep(model, {}, device="cpu")
        assert bool(traced) == misses
    kernel_for.cache_clear()
