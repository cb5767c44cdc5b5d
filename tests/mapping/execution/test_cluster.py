import itertools
import os
import signal
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.cli.clusters import cluster
from jaxid.errors import InputError
from jaxid.mapping.execution import monitoring
from jaxid.mapping.execution.cluster import own_share
from jaxid.mapping.execution.executor import LocalExecutor
from tests.helpers import DEADLINE, radial
from tests.mapping.logistic import AXES, logistic

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with cluster(None, 2, Path(os.environ["JAXID_CACHE_DIR"])) as started:
        yield started


def kernels():
    from jaxid.compiler.kernel import kernel_for

    return kernel_for.cache_info().misses


def test_the_cluster_gives_the_local_result_and_compiles_once(client):
    expected = jaxid.sweep(logistic, AXES)
    counts = []
    found = jaxid.sweep(logistic, AXES, client=client, tile=100, progress=counts.append)
    xr.testing.assert_equal(found, expected)
    assert sum(counts) == expected.regime.size
    compiled = client.run(kernels)
    assert all(compiled.values()) and all("127.0.0.1" in worker for worker in compiled)
    jaxid.sweep(logistic, AXES, client=client, tile=30)
    assert client.run(kernels) == compiled


def test_coexisting_attractors_on_a_cluster(client):
    axes = {"mu": np.linspace(-0.4, 0.2, 6), "w": [1.3], "a": [1.0], "b": [-1.0, -1.5]}
    options = {"starts": 3, "exponents": 2, "maxima": 2}
    expected = jaxid.sweep(radial, axes, **options)
    xr.testing.assert_equal(jaxid.sweep(radial, axes, client=client, **options), expected)


@pytest.mark.parametrize("file", ["own.py", "own.toml", "own.ode"])
def test_users_models_reach_the_workers(client, tmp_path, file):
    (tmp_path / "own_helper.py").write_text("def growth(x, K):\n    return 1 - x / K\n")
    (tmp_path / "own.py").write_text(
        "import jaxid, own_helper\n"
        "@jaxid.model(state={'x': 0.5}, params={'r': 1.0, 'K': 1.0})\n"
        "def own(t, s, p):\n    return {'x': s.x * (p.r * own_helper.growth(s.x, p.K))}\n"
    )
    (tmp_path / "own.toml").write_text(
        'state.x = 0.5\nparams = { r = 1, K = 1 }\nequations.x = "x*(r*(1 - x/K))"'
    )
    (tmp_path / "own.ode").write_text("x'=x*(r*(1-x/K))\npar r=1,K=1\ninit x=0.5\n")
    model = jaxid.load_model(tmp_path / file)
    result = jaxid.sweep(model, {"r": [1, 2], "K": [3]}, client=client)
    np.testing.assert_allclose(result.lyapunov.squeeze(), [-1, -2])


def test_a_killed_worker_loses_nothing(client, tmp_path):
    victims = [min(client.run(os.getpid).values())]
    counts = []

    def progress(cells):
        counts.append(cells)
        if len(counts) == 5:
            os.kill(victims.pop(), signal.SIGKILL)

    store = tmp_path / "map.zarr"
    found = jaxid.sweep(logistic, AXES, client=client, store=store, tile=64, progress=progress)
    xr.testing.assert_equal(found, jaxid.sweep(logistic, AXES))
    assert not victims and sum(counts) == found.regime.size


def test_mistakes_are_named(client):
    with pytest.raises(InputError, match=r"must be a dask\.distributed\.Client"):
        jaxid.sweep(logistic, AXES, client="somewhere")
    with pytest.raises(InputError, match="Did you mean 'cpu'"):
        jaxid.sweep(logistic, AXES, client=client, device="cpx")


def test_workers_of_one_machine_deal_out_its_gpus():
    workers = ["tcp://a:1", "tcp://b:1", "tcp://a:2"]
    assert [own_share(range(4), one, workers) for one in workers] == [[0, 2], [0, 1, 2, 3], [1, 3]]
    assert [own_share([0], one, workers) for one in workers] == [[0]] * 3


@contextmanager
def in_this_process(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, protocol="tcp", **options
        ) as local,
        distributed.Client(local, timeout=DEADLINE, set_as_default=False) as client,
    ):
        yield local, client


def test_a_store_has_tiles_for_workers_that_come_late(tmp_path, caplog, monkeypatch):
    axes = {"r": np.linspace(1, 2, 256), "K": np.linspace(1, 2, 256)}
    with in_this_process(0) as (local, late):
        # Later tests get the same handler, so the filter must not outlast this one.
        arrive = [lambda record: "Waiting" in record.msg and not local.scale(1)]
        monkeypatch.setattr(caplog.handler, "filters", arrive)
        found = jaxid.sweep(logistic, axes, client=late, store=tmp_path / "map.zarr")
    assert "no workers" in caplog.text and len(list(tmp_path.glob("*/reason/c/*/*"))) >= 100
    np.testing.assert_allclose(found.lyapunov, -(found.r + 0 * found.K), rtol=1e-9)


def test_workers_that_all_die_with_finished_tiles_end_the_sweep(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(monitoring, "GRACE", 0)
    options = {"store": tmp_path / "map.zarr", "tile": 64}
    with in_this_process(2) as (local, client):
        workers = list(local.workers.values())

        def die(cells):
            if workers:
                held = [distributed.Future(key, client) for key in list(client.futures)]
                assert not any(future.exception(DEADLINE) for future in held)
            while workers:
                client.sync(workers.pop().close)

        with pytest.raises(InputError, match="workers have died") as raised:
            jaxid.sweep(logistic, AXES, client=client, progress=die, **options)
    assert "no workers" in caplog.text and "again to resume" in raised.value.__notes__[0]
    found = jaxid.sweep(logistic, AXES, **options)
    np.testing.assert_allclose(found.lyapunov, -(found.r + 0 * found.K), rtol=1e-9)


def test_an_adaptive_cluster_grows(monkeypatch):
    grown, do = threading.Barrier(3, timeout=DEADLINE), LocalExecutor.do
    arrivals = itertools.count()

    def together(*arguments):
        if next(arrivals) < grown.parties:  # no tile ends until three workers each hold one
            grown.wait()
        return do(*arguments)

    monkeypatch.setattr(LocalExecutor, "do", together)
    with in_this_process(1) as (local, client):
        local.adapt(minimum=1, maximum=3, interval="100ms", target_duration="100ms")
        found = jaxid.sweep(logistic, AXES, client=client, tile=100)
    np.testing.assert_allclose(found.lyapunov, -(found.r + 0 * found.K), rtol=1e-9)
