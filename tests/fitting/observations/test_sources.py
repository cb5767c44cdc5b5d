import numpy as np
import pandas as pd
import pytest

from jaxid.errors import InputError
from jaxid.fitting.observations.reading import read_data

LONG = "t,what,amount\n0,x,1\n0,y,5\n0,x,2\n1,y,6\n1,note,windy\n0.5,temp,20\n"


def curves(data, name):
    return [(times.tolist(), values.tolist()) for times, values in data.covariates[name]]


@pytest.mark.parametrize("long", [None, ("what", "amount"), "what,amount"])
def test_a_long_table_keeps_its_replicates(read, long):
    data = read(LONG, long=long, covariates={"T": "temp"})
    assert data.time.tolist() == [0, 0, 1]
    np.testing.assert_array_equal(data.values, [[1, 5], [2, np.nan], [np.nan, 6]])
    assert curves(data, "T") == [([0.5], [20])]
    assert data.places[1].endswith("line 4")
    assert "x is 'amount' where 'what' is 'x'" in data.used[0]


def test_a_column_of_counts_is_not_taken_for_the_state_of_its_name(read):
    assert read("t,species,n\n0,N,30\n0,P,4\n", states="NP").values.tolist() == [[30, 4]]


def test_a_long_table_says_what_it_lacks(read):
    assert read(LONG, observe={"x + y": "Y"}).columns == {"x + y": "y"}
    with pytest.raises(InputError, match="Did you mean 'temp'"):
        read(LONG, covariates={"T": "temps"})
    with pytest.raises(InputError, match="such as what,mean, with --long"):
        read("t,what,n,mean\n0,x,3,1\n")


def test_files_with_different_series_are_merged_on_one_calendar(write):
    files = [
        write("x.csv", "date,x\n2024-01-02,1\n2024-01-03,2\n"),
        write("y.csv", "Date;y\n01.01.2024;0,5\n03.01.2024;6\n"),
        write("air.csv", "date,temp\n2023-12-31,10\n2024-01-05,20\n"),
    ]
    data = read_data(files, ["x", "y"], covariates={"T": "temp"})
    assert (data.experiments, data.time.tolist()) == ([""], [0, 1, 2])
    np.testing.assert_array_equal(data.values, [[np.nan, 0.5], [1, np.nan], [2, 6]])
    assert curves(data, "T") == [([-1, 4], [10, 20])]


def test_tables_with_the_same_series_are_experiments(write):
    warm, cold = write("warm.csv", "t,x\n0,1\n"), write("cold.csv", "t,x\n0,2\n")
    air = pd.DataFrame({"t": [0, 9], "temp": [10, 20]})
    data = read_data([warm, cold, air], ["x"], covariates={"T": "temp"})
    assert (data.experiments, data.values[:, 0].tolist()) == (["warm", "cold"], [1, 2])
    assert curves(data, "T") == [([0, 9], [10, 20])] * 2
    frames = [pd.read_csv(warm), pd.read_csv(cold)]
    assert read_data(frames, ["x"]).experiments == ["1", "2"]
    data = read_data({"B": frames[0], "A": [cold, {"t": [0], "y": [3]}]}, ["x", "y"])
    assert data.experiments == ["B", "A"]
    np.testing.assert_array_equal(data.values, [[1, np.nan], [2, 3]])


def test_tables_are_merged_by_their_column_of_experiments(write):
    first = write("1.csv", "jar,t,x,temp\nA,0,1,10\nA,0,2,12\nA,1,,15\n")
    second = write("2.csv", "jar,t,x,temp\nB,0,3,20\nA,2,4,\n")
    data = read_data([first, second], ["x"], experiment="jar", covariates={"T": "temp"})
    assert (data.experiment.tolist(), data.time.tolist()) == ([0, 0, 0, 1], [0, 0, 2, 0])
    assert curves(data, "T") == [([0, 1], [11, 15]), ([0], [20])]
    assert "Where T has different values at one time, their mean was taken." in data.used


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([], {}, "empty"),
        (["t,x\n0,1", "t,x\n0,1", "t,y\n0,1"], {}, "which belong together"),
        (["t,x\n0,1", "t,y\n2024-01-01,1"], {}, "numbers in .* but dates in"),
        (["day,x\n0,1", "hour,y\n0,1"], {}, "Convert them to one unit"),
        (["t,x\n0,1", "t,z\n0,1"], {}, "1.csv are: t, z"),
        (["jar,t,x\nA,0,1", "t,y\n0,1"], {"experiment": "jar"}, "has no column 'jar'"),
        (["t,x\n0,1", "t,y\n0,1"], {"covariates": {"T": "c"}}, "no column 'c'"),
        (["t,x,c\n0,1,2", "t,x\n0,1"], {"covariates": {"T": "c"}}, "in the experiment '1'"),
        (["t,x,c\n0,1,<2"], {"covariates": {"T": "c"}}, "detection limit"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(write, texts, options, message):
    files = [write(f"{n}.csv", text) for n, text in enumerate(texts)]
    with pytest.raises(InputError, match=message):
        read_data(files, ["x", "y"], **options)
