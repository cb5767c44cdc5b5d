"""Stores that are stale or damaged are never read as if they were right."""

import json
import shutil

import h5netcdf
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
import zarr

import jaxid
from jaxid.cli.app import execute
from jaxid.cli.outputs import open_result, save_result
from jaxid.errors import InputError
from jaxid.mapping import sweeping
from jaxid.mapping.storage import metadata
from tests.mapping.logistic import logistic

pytestmark = pytest.mark.slow

AXES = {"r": [0.5, 1, 2, 3, 4], "K": [1, 2, 3]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "map.zarr"
    return path, jaxid.sweep(logistic, AXES, store=path, tile=4)


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "map.zarr")


@pytest.fixture
def rerun(original, store, monkeypatch):
    """Gives the number of cells that it took to make the store whole."""
    cells, compute = [], sweeping._compute
    monkeypatch.setattr(sweeping, "_compute", lambda p, n: (cells.extend(n), compute(p, n))[1])

    def run():
        xr.testing.assert_identical(jaxid.sweep(logistic, AXES, store=store), original[1])
        xr.testing.assert_identical(open_result(store), original[1])
        assert metadata.is_consolidated(store) and not metadata.damaged_copies(store)
        return len(cells)

    return run


def delete(file):
    shutil.rmtree(file) if file.is_dir() else file.unlink()


def truncate(file):
    file.write_bytes(file.read_bytes()[:9])


def flip(file):
    file.write_bytes(bytes([file.read_bytes()[0] ^ 1]) + file.read_bytes()[1:])


def hollow(file):
    file.unlink()
    file.mkdir()


def garble(file):
    file.write_text(file.read_text().replace('"params": "{', '"params": "z'))


@pytest.mark.parametrize(
    ("harm", "file", "named", "redone"),
    [
        (delete, "mean/c/1/0/0", "tile 1/0 (r[2:4], K[0:2]), mean/c/1/0/0 is missing", 4),
        (delete, "reason/c/2/1", "tile 2/1", 1),
        (truncate, "period/c/0/1", "tile 0/1", 2),
        (flip, "regime/c/0/0", "regime/c/0/0 is corrupt", 4),
        (hollow, "period/c/0/1", "tile 0/1", 2),
        (garble, "zarr.json", "zarr.json is missing or corrupt", 0),
        (delete, "K/c/0", "K/c/0 is missing", 0),
        (flip, "state/c/0", "state/c/0 is corrupt", 0),
        (delete, "reason", "tile 0/0", 15),
        (delete, "zarr.json", "zarr.json is missing or corrupt", 0),
        (truncate, "zarr.json", "zarr.json is missing or corrupt", 0),
    ],
)
def test_readers_name_the_damage_and_a_rerun_mends_it(
    store, rerun, capsys, harm, file, named, redone
):
    opened = xr.open_zarr(store, chunks=None)
    harm(store / file)
    for command in ("table", "plot"):
        assert execute([command, str(store), "-o", str(store.parent)]) == 2
        assert named in capsys.readouterr().err
    with pytest.raises(InputError, match="is damaged"):
        jaxid.table(opened)
    assert list(store.parent.iterdir()) == [store]
    assert rerun() == redone


@pytest.mark.parametrize("harm", [delete, truncate])
def test_an_arrays_metadata_is_restored(store, original, rerun, caplog, harm):
    harm(store / "mean/zarr.json")
    xr.testing.assert_identical(open_result(store), original[1])
    assert "mean/zarr.json is damaged" in caplog.text and rerun() == 0


def test_an_older_store_that_lost_its_consolidated_metadata_is_whole(store, original, rerun):
    delete(store / metadata.PRIVATE)
    zarr.open_group(store, mode="a", use_consolidated=False).update_attributes({})
    assert not metadata.is_consolidated(store)
    xr.testing.assert_equal(open_result(store), original[1])
    assert rerun() == 0


def test_a_kill_within_a_tile_is_no_damage(store, rerun, caplog):
    for file in (metadata.PRIVATE, "reason/c/0/0", "reason/c/2/1", "regime/c/2/1"):
        delete(store / file)
    assert (jaxid.table(xr.open_zarr(store)).reason == "unfinished").sum() == 5
    assert "5 of 15 cells are not computed" in caplog.text and rerun() == 5


def test_a_folder_with_no_files_is_a_new_store(store, rerun):
    for file in [file for file in store.rglob("*") if file.is_file()]:
        file.unlink()
    assert rerun() == 15


def rewrite(store, **changes):
    """Each change is a function of a JSON attribute, or None to remove that."""
    root = json.loads((store / "zarr.json").read_text())
    for name, change in changes.items():
        old = json.loads(root["attributes"].pop(name))
        root["attributes"] |= {name: json.dumps(change(old))} if change else {}
    (store / "zarr.json").write_text(json.dumps(root))


OLDER_JAX = {
    "versions": lambda old: old | {"jax": "0.1"},
    "identity": lambda old: old | {"parts": {}, "versions": ["0.1", "0.1"]},
    "fingerprint": lambda old: old | {"code": ""},
}


@pytest.mark.parametrize("changes", [{}, OLDER_JAX, {"identity": None}])
def test_one_changed_element_of_an_array_is_seen(tmp_path, changes):
    rain, axes, store = np.ones(400), {"a": np.arange(400.0)}, tmp_path / "map.zarr"

    @jaxid.model(state={"x": 0.5}, params={"a": 0.0})
    def wet(t, s, p):
        return {"x": jnp.interp(p.a, np.arange(400.0), rain) - s.x}

    jaxid.sweep(wet, axes, store=store)
    rewrite(store, **changes)
    np.testing.assert_allclose(jaxid.sweep(wet, axes, store=store)["mean"], 1)
    rain[200] = 9
    with pytest.raises(InputError, match="equations differ"):
        jaxid.sweep(wet, axes, store=store)
    np.testing.assert_allclose(jaxid.sweep(wet, axes)["mean"][:, 0], rain)


def test_an_older_store_resumes_after_a_change_to_our_arithmetic(store, original):
    rewrite(store, identity=None, fingerprint=lambda old: old | {"rates": [0.5] * 16})
    xr.testing.assert_equal(jaxid.sweep(logistic, AXES, store=store), original[1])


def test_netcdf_files_follow_the_cf_conventions(store, original, tmp_path):
    results = [original[1], open_result(store), jaxid.simulate(logistic, [0, 1])]
    for result in [*results, jaxid.sweep(logistic, AXES, hysteresis="r").isel(K=0)]:
        result.to_netcdf(tmp_path / "own.nc", engine="h5netcdf")
        save_result(result.drop_encoding().drop_attrs(deep=False), tmp_path / "ours.nc")
        for name in ("own.nc", "ours.nc"):
            with h5netcdf.File(tmp_path / name) as file:
                assert file.attrs["Conventions"] == "CF-1.11"
                assert not any("_FillValue" in file[name].attrs for name in result.coords)
