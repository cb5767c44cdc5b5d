import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxid.errors import InputError
from jaxid.fitting.observations.reading import read_data


@pytest.mark.parametrize(
    "text",
    [
        "t,x,y\n0,1.5,1200\n1,,3\n3,2,4\n",
        "Counts, 2024\n\n T ; X ; Y \nd;mg;mg\n3;2;4\n;;\n0;1,5;1.200\n1;n/a;3\nSource: us\n",
        '# t,x,y\n0,1.5,"1,200"\n1,NA,3\n3,2e0,+4\n',
        "y\tnote\tx\tdate\n1 200\thot\t1.5\t30.01.2024\n3\t\t-\t31.01.2024\n4\t\t2\t2.2.2024\n",
        "date,x,y\n1/30/2024,1.5,1200\n1/31/2024,NaN,3\n2/2/2024,2,4\n",
        "date,x,y\n20240130,1.5,1200\n20240131,.,3\n20240202,2,4\n",
        "date,x,y\n30 Jan 2024,1.5,1200\n31-Jan-2024,?,3\n2024-02-02T00:00,2,4\n",
    ],
)
def test_files_as_people_save_them_give_the_same_data(read, text):
    data = read(text)
    assert data.time.tolist() == [0, 1, 3]
    np.testing.assert_array_equal(data.values, [[1.5, 1200], [np.nan, 3], [2, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('t,x\n0,"1,234"\n1,5\n', "line 2, column x: '1,234' could be 1.234 or 1234"),
        ("t;x\n0;1.234\n1;5\n", "could be 1.234 or 1234"),
        ("t,x\n01/02/2024,1\n01/03/2024,2\n", "day or the month"),
        ("t,x\n13/02/24,1\n14/02/24,2\n", "four-digit year"),
        ("t,x\n0,1,5\n1,2,5\n", "line 2: there are 3 cells under 2"),
        ("t,x\n0,1\n1,>0.1\n", "line 3, column x: '>0.1' is not a number"),
        ("t,x\n0,1\n1,-999\n", "code for a missing value"),
        ("t,x\n0,1\n,2\n", "line 3, column t: this is missing"),
        ("t,x,x\n0,1,2\n", "2 columns 'x'"),
        ("t,x\n0,NA\n", "holds no values"),
        ("t,x\n", "no rows"),
        ("when,x\n0,1\n", "--time"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_settle_what_the_file_leaves_open(read):
    assert read("t;x\n0;1.234\n", decimal=",").values.item() == 1234
    assert read("t,x\n2024-01-01,1\n2024-01-02,1\n", time_unit="hours").time.tolist() == [0, 24]
    with pytest.raises(InputError, match="Did you mean 'Hare'"):
        read("Title\nt,Hare\n0,1\n", observe={"x": "Hares"})


def test_a_frame_may_have_dates_in_its_index_and_several_experiments():
    when = pd.to_datetime(["2024-01-03", "2024-01-01", "2024-01-02"]).rename("when")
    frame = pd.DataFrame({"x": [0.1 + 0.2, None, 1.234], "jar": ["B", "b ", "A"]}, when)
    data = read_data(frame, ["x"], "when", experiment="jar")
    assert (data.experiments, data.experiment.tolist()) == (["A", "B"], [0, 1, 1])
    assert data.time.tolist() == [1, 0, 2]
    np.testing.assert_array_equal(data.values[:, 0], [1.234, np.nan, 0.1 + 0.2])


@pytest.mark.parametrize(
    "text",
    [
        "t,x\nd,10^6 cells/ml\n0,1.5\n1,2\n",
        "t,x\n,1000 ind\n0,1.5\n1,2\n",
        "t,x\n(h),1e6\n0,1.5\n1,2\n",
        "t,x\nd,1/d\nSmp,Avg\n0,1.5\n1,2\n",
        "t x\nd 10^6 cells/ml\n0 1.5\n1 2\n",
        '"t" "x"\n"1" 0 1.5\n"2" 1 2\n',
        '"t" "x"\n"7" 0 1,5\n"3" 1 2\n',
        '"t","x"\n"a",0,1.5\n"b",1,2\n',
        "t\tx\n1\t0\t1.5\n2\t1\t2\n",
        "#\tt\tx\n1\t0\t1.5\n2\t1\t2\n",
        "# t x\n0 1.5\n1 2\n",
        "Temperature,25\nt,x\n0,1.5\n1,2\n#2,9\n",
        "t,x\n0,1.5\n#0.5,9\n1,2\n",
    ],
)
def test_units_row_names_and_comments_are_no_values(read, text):
    data = read(text)
    assert (data.time.tolist(), data.values.tolist()) == ([0, 1], [[1.5], [2]])


@pytest.mark.parametrize("cells", ["950 1.200 2.450", "12.345 3.456 789", "0 40 1.200"])
def test_points_that_may_mark_thousands_are_refused(read, cells):
    text = "t\tx\n" + "".join(f"{t}\t{cell}\n" for t, cell in enumerate(cells.split()))
    with pytest.raises(InputError, match=r"could be .* --decimal"):
        read(text)
    whole = [int(cell.replace(".", "")) for cell in cells.split()]
    assert read(text, decimal=",").values[:, 0].tolist() == whole


@pytest.mark.parametrize("cells", ["100 95.123 2.456", "0 1.200 2.450", "950 1.200 0.5", "1 1.125"])
def test_decimal_points_are_trusted_otherwise(read, cells):
    text = "t\tx\n" + "".join(f"{t}\t{cell}\n" for t, cell in enumerate(cells.split()))
    assert read(text).values[:, 0].tolist() == list(map(float, cells.split()))


def test_stored_numbers_need_no_decimal_mark(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("counts")
    for row in (["t", "x"], [0, 950], [1, 1.234]):
        page.append(row)
    book.save(path := tmp_path / "d.xlsx")
    for source in (pd.DataFrame({"t": [0, 1], "x": [950, 1.234]}), path):
        for decimal in (None, ","):
            data = read_data(source, ["x"], decimal=decimal)
            assert data.values[:, 0].tolist() == [950, 1.234]
    assert "The sheet 'counts'" in " ".join(data.used)


def test_detection_limits_are_marked(read):
    data = read("t;x\n0;<0,5\n1;< 0,25\n2;≤1\n3;2\n4;<LOD\n5;ND\n6;b.d.l.\n7;NA\n")
    np.testing.assert_array_equal(data.values[:, 0], [0.5, 0.25, 1, 2, *[-np.inf] * 3, np.nan])
    assert data.below[:, 0].tolist() == [True, True, True, False, True, True, True, False]


@pytest.mark.parametrize(
    "labels",
    [
        ["#1", "#2"],
        ["#1", "blank"],
        ["AA", "Aa", "aa"],
        ["-", "none"],
        ["EU", "NA"],
        ["1 MM", "1 mM"],
    ],
)
def test_each_label_is_an_experiment(read, labels):
    rows = [f"{label},{t},{e}\n" for e, label in enumerate(labels) for t in (0, 1)]
    data = read("jar,t,x\n" + "".join(rows), experiment="jar")
    assert data.experiments == labels
    assert data.values[:, 0].tolist() == data.experiment.tolist()


def test_a_slip_in_a_label_is_mended_and_mentioned(read):
    data = read("jar,t,x\nControl,0,1\nControl,1,1\ncontrol,2,1\ncontrol,3,1\n", experiment="jar")
    assert data.experiments == ["Control"]
    assert "The labels 'Control' and 'control' were taken as one experiment." in data.used


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,1\nA,1,1\na,2,1\na,3,1\n", "one experiment or several"),
        ("A,0,1\n#B,0,1\n", "line 3: '#B' could be a label or the start of a comment"),
        ("A,0,1\nNA,1,1\n", "line 3, column jar: this is missing"),
    ],
)
def test_doubtful_labels_are_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("jar,t,x\n" + rows, experiment="jar")


def test_a_code_page_matters_only_in_the_text_that_is_used(write):
    path = write("d.csv", "jar,t,x,늑대\n토끼,0,1,2\n", "cp949")
    assert read_data(path, ["x"]).values.item() == 1
    with pytest.raises(InputError, match="--encoding"):
        read_data(path, ["x"], experiment="jar")
    for options in ({"encoding": "cp949"}, {"observe": {"x": "늑대"}}):
        assert read_data(path, ["x"], experiment="jar", **options).experiments == ["토끼"]


def test_a_large_file_is_read_whole(read):
    data = read("t,x\n" + "".join(f"{t},{t}.5\n" for t in range(200_000)))
    np.testing.assert_array_equal(data.values[:, 0], np.arange(200_000) + 0.5)
    assert data.places[-1].endswith("d.csv, line 200001")


def test_a_last_row_of_sums_is_no_observation(read):
    rows = "t,x,y\n0,1.5,2\n1,2.5,NA\n2,4,3\n4,1,7\n"
    with pytest.raises(InputError, match=r"line 6, column t: '7' .* totals"):
        read(rows + "7,9,12\n")
    assert read(rows + "7,9,11\n").time.tolist() == [0, 1, 2, 4, 7]


def test_serial_dates_are_pointed_out(read):
    assert "serial number" in " ".join(read("date,x\n45306,1\n45342,2\n").used)
