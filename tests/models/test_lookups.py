"""Tables in model files."""

import pickle

import cloudpickle
import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError
from jaxid.mapping.origin import stored_model

SEASONS = """[state]
x = 1.0
[params]
k = 1.0
[tables]
heat = { file = "%s", x = "day", y = "celsius"%s }
[equations]
x = "heat(t) - k*x"
"""
WEATHER = "day,rain,celsius\n1,0,2\n2,0,6\n4,0,4\n"


@pytest.mark.parametrize("kind", ["", "i", "s", "formula"])
@pytest.mark.xppaut
def test_tables_are_interpolated_as_xppaut_does(load, rates, tmp_path, monkeypatch, kind):
    xpplab = pytest.importorskip("xpplab")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.tab").write_text(f"{kind}6\n-1\n1.5\n3\n-1\n4\n1.5\n9\n2\n")
    table = "% 6 -1 1.5 sin(a*t)" if kind == "formula" else "f.tab"
    model = load(f"par a=3\ntable f {table}\nx'=f(x)+f(.3)\ndone\n", "ode")
    points = np.r_[np.linspace(-2.03, 2.4, 60), -1, 0, 1.5]
    with xpplab.load(tmp_path / "m.ode") as engine:
        expected = [engine.rhs([x], 0.0)[0] for x in points]
    copy = pickle.loads(cloudpickle.dumps(model))
    np.testing.assert_allclose(rates(copy, [points])[0], expected, 1e-12, 1e-12)


@pytest.mark.parametrize(
    ("period", "expected"), [("", [2, 4, 5, 4, 4]), (", period = 4", [4, 4, 5, 3, 6])]
)
def test_a_column_is_held_or_repeated(load, rates, tmp_path, period, expected):
    (tmp_path / "w.csv").write_text(WEATHER)
    model = load(SEASONS % ("w.csv", period), "toml")
    assert list(rates(model, [[0.0] * 5], np.array([0, 1.5, 3, 4.5, 10]))[0]) == expected


@pytest.mark.parametrize("suffix", ["toml", "ode"])
@pytest.mark.slow
def test_a_repeating_table_forces_a_cycle_and_stays_with_the_result(load, rates, tmp_path, suffix):
    (tmp_path / "w.csv").write_text(WEATHER)
    (tmp_path / "w.tab").write_text("5\n0\n4\n4\n2\n6\n5\n4\n")
    ode = "par k=1\ntable heat w.tab\nx'=heat(mod(t,4))-k*x"
    model = load(ode if suffix == "ode" else SEASONS % ("w.csv", ", period = 4"), suffix)
    result = jaxid.sweep(model, {"k": [1.0, 2.0]})
    assert result.backend == "native"
    np.testing.assert_allclose(result.period, 4, 1e-4)
    np.testing.assert_allclose(result.lyapunov, [-1, -2], 1e-2)
    for file in tmp_path.glob("w.*"):
        file.unlink()
    result.encoding.clear()
    assert rates(stored_model(result), [0.0], 7.0) == [5]


@pytest.mark.slow
def test_a_store_is_resumed_only_with_the_same_table(load, tmp_path):
    def run(weather):
        (tmp_path / "w.csv").write_text(weather)
        model = load(SEASONS % ("w.csv", ", period = 4"), "toml")
        return jaxid.sweep(model, {"k": [1.0, 2.0]}, store=tmp_path / "r.zarr")

    run(WEATHER)
    with pytest.raises(InputError, match="table"):
        run(WEATHER.replace("6", "7"))


@pytest.mark.slow
def test_an_orbit_follows_a_formula_table_and_its_parameter(load):
    model = load("par a=1\ntable f % 3 0 2 a*t^2\nx'=f(t)", "ode")
    orbit = jaxid.simulate(model, [0, 1, 2, 3], params={"a": 2})
    np.testing.assert_allclose(orbit.x, [0, 1, 6, 17], 1e-7)  # the areas of trapezoids


@pytest.mark.parametrize("file", ["../w.csv", "{outside}", "link.csv", "up/w.csv"])
def test_a_model_reads_only_its_own_folder(tmp_path, file):
    (outside := tmp_path / "w.csv").write_text(WEATHER)
    (folder := tmp_path / "model").mkdir()
    (folder / "link.csv").symlink_to(outside)
    (folder / "up").symlink_to(tmp_path)
    file = file.format(outside=outside.as_posix())
    for name, text in (("m.toml", SEASONS % (file, "")), ("m.ode", f"table f {file}\nx'=f(t)")):
        (folder / name).write_text(text)
        with pytest.raises(InputError, match="only from its own folder"):
            jaxid.load_model(folder / name)


@pytest.mark.parametrize(
    ("content", "period", "message"),
    [
        ("day,celcius\n1,2\n2,3", "", "Did you mean 'celcius'"),
        ("day,celsius\n1,2\n2,warm", "", "line 3, column celsius: 'warm' is not a number"),
        ("day,celsius\n1,2\n2,nan", "", "line 3, column celsius: this is missing"),
        ("day,celsius\n1,2", "", "at least two points"),
        ("day,celsius\n1,2\n2,-999", "", "line 3, .* code for a missing value"),
        ("day,celsius\n1,2,5\n2,3,5", "", "line 2: there are 3 cells"),
        ("day,celsius\n1,2.5,0\n2,3.5,1", "", "line 1: the rows have one cell more"),
        ("day;celsius\n0;2\n1.200;3", "", "line 3, .* could be 1.2 or 1200"),
        ("day,celsius\n1,2\n2,6\n4,4\n7,12", "", "line 5, .* totals"),
        ("day,celsius\n2,2\n1,3", "", "1 follows 2"),
        (WEATHER, ", period = 2", "at least the table's span, 3"),
    ],
)
def test_a_bad_column_is_named(load, tmp_path, content, period, message):
    (tmp_path / "w.csv").write_text(content)
    with pytest.raises(InputError, match=f"m.toml, line 6, .*{message}"):
        load(SEASONS % ("w.csv", period), "toml")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "content",
    [
        "Weather, 2024\n\nDAY,Celsius (°C),sky\nd,°C,\n0.5,−2,clear\n1200,6,grey\nSource: a logger",
        "day;celsius\n0,5;-2\n1.200;6\n",
        "day\tcelsius\n0,5\t-2\n1 200\t6\nTotal\t4\n",
    ],
)
def test_a_column_is_read_as_people_save_it(load, tmp_path, content):
    (tmp_path / "w.csv").write_text(content, "utf-8")
    table = load(SEASONS % ("w.csv", ""), "toml").reading["tables"]["heat"]
    assert table == {"x": [0.5, 1200], "y": [-2, 6]}


@pytest.mark.parametrize(("mark", "last"), [(",", 1200), (".", 1.2)])
def test_the_decimal_mark_of_a_table_can_be_named(load, tmp_path, mark, last):
    (tmp_path / "w.csv").write_text("day;celsius\n0;2\n1.200;6")
    model = load(SEASONS % ("w.csv", f', decimal = "{mark}"'), "toml")
    assert model.reading["tables"]["heat"]["x"] == [0, last]


def test_an_xppaut_table_is_read_or_refused_by_line(load, tmp_path):
    def values(last):
        (tmp_path / "f.tab").write_text(f"# rain\n2.0\n\n0\n1\n−1.200 mm\n{last}\n", "utf-8")
        return load("table f f.tab\nx'=f(t)", "ode").reading["tables"]["f"]["y"]

    assert values("3") == [-1.2, 3]
    with pytest.warns(UserWarning, match="from line 8 on"):
        assert values("3\n4") == [-1.2, 3]
    for last in ("0,5", "1 200", "1\xa0200", "1,200.5"):
        with pytest.raises(InputError, match=r"Line 7 of f\.tab"):
            values(last)
