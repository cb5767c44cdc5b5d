"""Counts that cannot be honoured are refused by name, before anything is allocated."""

import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError
from jaxid.mapping import capacity

AXES, DATA = {"r": [1.0, 2.0]}, {"time": [0, 1, 2, 3], "x": [1.0, 1.5, 1.7, 1.9]}


@jaxid.model(state={"x": 1.0}, params={"r": 1.0})
def logistic(t, s, p):
    return {"x": s.x * (p.r - s.x)}


CALLS = {
    "sweep": lambda **options: jaxid.sweep(logistic, AXES, **options),
    "equilibria": lambda **options: jaxid.equilibria(logistic, AXES, **options),
    "continuation": lambda **options: jaxid.continuation(logistic, {"r": (1, 2)}, **options),
    "fit": lambda **options: jaxid.fit(logistic, DATA, free=["r"], **options),
    "regimes": lambda **options: jaxid.fit(logistic, DATA, free=["r"]).regimes(**options),
}


@pytest.fixture(autouse=True)
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(capacity, "memory", lambda: 1e9)


@pytest.mark.parametrize("count", [10**9, np.int64(2**62), 10**400], ids=["1e9", "int64", "1e400"])
@pytest.mark.parametrize(
    ("verb", "name"),
    [
        *(("sweep", name) for name in ("starts", "maxima", "minima", "threads")),
        *((verb, "starts") for verb in ("equilibria", "continuation", "fit")),
        ("regimes", "samples"),
    ],
)
def test_a_huge_count_is_refused_by_name(verb, name, count):
    with pytest.raises(InputError, match=f"^{name} = "):
        CALLS[verb](**{name: count})


@pytest.mark.parametrize("name", ["starts", "maxima", "tile"])
def test_a_store_does_not_make_room_for_a_tile(name, tmp_path):
    axes = {"r": np.linspace(1, 2, 10**4), "x": np.linspace(1, 2, 10**4)}
    with pytest.raises(InputError, match=f"^{name} = 10,000,000 would take"):
        jaxid.sweep(logistic, axes, store=tmp_path / "map.zarr", **{name: 10**7})
    assert not list(tmp_path.iterdir())


def test_the_room_for_a_fit_follows_its_data(monkeypatch):
    times = np.linspace(0, 5, 4000)
    data = {"time": times, "x": 2 / (1 + np.exp(-2 * times))}
    with pytest.raises(InputError, match=r"^starts = 10,000 "):
        jaxid.fit(logistic, data, free=["r"], starts=10**4)
    monkeypatch.setattr(capacity, "memory", lambda: 1e8)
    with pytest.raises(InputError, match=r"^segments = 4,000 "):
        jaxid.fit(logistic, data, free=["r"], segments=4000)


@pytest.mark.parametrize("values", [range(10**10), range(10**30), np.broadcast_to(1.0, 10**10)])
def test_a_lazy_list_is_refused_before_it_is_copied(values):
    with pytest.raises(InputError, match=r"The axis 'r', with .* values"):
        jaxid.sweep(logistic, {"r": values})
    with pytest.raises(InputError, match=r"`times`, with .* values"):
        jaxid.simulate(logistic, values)


def test_a_huge_upper_limit_is_honoured():
    huge = 10**30
    found = CALLS["sweep"](tile=huge, max_steps=huge, threads=10**6)
    assert found["mean"].values.ravel() == pytest.approx([1, 2])
    assert (CALLS["equilibria"](threads=huge)["equilibria"] == 2).all()
    assert CALLS["fit"](threads=huge, segments=10**400).converged
