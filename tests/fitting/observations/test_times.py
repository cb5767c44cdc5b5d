from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxid.errors import InputError
from jaxid.fitting.observations.reading import read_data


def table(header, rows):
    return f"{header},x\n" + "".join(f"{row},1\n" for row in rows.split("|"))


@pytest.mark.parametrize(
    ("header", "rows", "times"),
    [
        ("day,T", "0,20|1,21|2,22", [0, 1, 2]),
        ("T,hours", "20,0|25,6", [0, 6]),
        ("T,Time (h)", "20,0|25,6", [0, 6]),
        ("id,T", "1,0|2,6", [0, 6]),
        ("date,time", "2024-01-01,0|2024-01-03,48", [0, 48]),
        ("time,month", "2020.5,7|2021,1", [2020.5, 2021]),
        ("day,hour", "0,0|0.5,12|1,24", [0, 0.5, 1]),
        ("day,week", "1,1|7,1", [1, 7]),
        ("week,day", "0,0|0,6|1,0", [0, 6 / 7, 1]),
        ("year,month", "1900.5,7|1901,1", [1900.5, 1901]),
        ("year,month", "1900,6|1901,6", [1900, 1901]),
        ("year,day", "2020,365|2020,366|2021,2", [0, 1, 3]),
        ("Year,DOY", "2021,1|2021,32.5", [0, 31.5]),
        ("year,month", "2020,11|2020,12|2021,1", [0, 30, 61]),
        ("month,year", "Nov,2020|December,2020|Jan,2021", [0, 30, 61]),
        ("year,week", "2020,52|2020,53|2021,1", [0, 7, 14]),
        ("year,quarter", "2020,4|2021,1", [0, 92]),
        ("year,month,day,hour", "2020,2,28,0|2020,3,1,12", [0, 2.5]),
        ("date,hour", "2024-01-01,6|2024-01-01,18|2024-01-02,6", [0, 0.5, 1]),
        ("Date,Time", "31.01.2024,6:00|31.01.2024,6:00 PM|01.02.2024,06:00:00", [0, 0.5, 1]),
        ("day,hour", "1,0|1,12|2,6", [1, 1.5, 2.25]),
        ("day,time", "1,0:00|1,12:00|2,6:00", [1, 1.5, 2.25]),
        ("date", "202011|202012|202101", [0, 30, 61]),
        ("week", "202052|202053|202101", [0, 7, 14]),
        ("date", "2020366|2021001", [0, 1]),
        ("date", "2020123112|2021010100", [0, 0.5]),
        ("date", "2020-W53|2021-W01", [0, 7]),
        ("date", "2020Q4|2021Q1", [0, 92]),
        ("date", "12/2020|01/2021", [0, 31]),
        ("t", "100000|200011|300000", [100000, 200011, 300000]),
        ("t", "0:00:00|0:15:00|25:30:00", [0, 0.25, 25.5]),
        ("t", "0|0:15|1:30", [0, 0.25, 1.5]),
        ("time (mm:ss)", "0:00|30:00", [0, 0.5]),
        ("t", "0 d|2 d", [0, 2]),
        ("t", "-1 days +23:00:00|0 days 01:00:00", [-1, 1]),
        ("t", "180001|190002", [180001, 190002]),
        ("t", "1900.1|1901.1", [1900.1, 1901.1]),
        ("plot,T", "1,0|1,1|1,2|2,0", [0, 0, 1, 2]),
        ("t", "0 min|30 min|1 h 15 min", [0, 0.5, 1.25]),
    ],
)
def test_times_are_read_as_they_were_meant(read, header, rows, times):
    assert read(table(header, rows)).time.tolist() == times


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Zeit,T", "0,20|1,21", "time or a temperature"),
        ("Tag,T", "0,20|1,20.5|1,21", "time or a temperature"),
        ("T,Tag", "20,0|25,1|22,2", "time or a temperature"),
        ("day,t", "0,20|1,25|2,22", "Both 't' and 'day'"),
        ("day,time", "1,8|1,16|2,8", "or both as day,time"),
        ("date,hour", "2024-01-01,830|2024-01-01,1630", "Both 'date' and 'hour'"),
        ("year,month,day", "2021,2,1|2021,2,30", "line 3, column day: '30' is not a day"),
        ("date,hour", "2024-01-01,0|2024-01-01,12|2024-01-02,24", "Both 'date' and 'hour'"),
        ("year,day", "2021,1|2021,", "line 3, column day: this is missing"),
        ("t", "202051|202052|202101", "written as one number"),
        ("date", "210130|210201", "written as one number"),
        ("t", "2020.11|2020.12|2021.01", "written as one number"),
        ("t", "22:00|23:00|0:00|1:00", "line 4, column t: '0:00' seems to be on the next day"),
        ("t", "0:15:00|20", "not a time like the others"),
    ],
)
def test_unclear_times_are_refused(read, header, rows, message):
    with pytest.raises(InputError, match=message):
        read(table(header, rows))


def test_the_columns_of_a_time_can_be_named(read):
    text = table("day,time", "1,6|1,18|2,6")
    for names in (["day", "time"], "day,time"):
        assert read(text, time=names, time_unit="h").time.tolist() == [30, 42, 54]
    assert read(text, time="day").time.tolist() == [1, 1, 2]


def test_a_state_may_be_called_capital_t(read):
    data = read("t,T,V\n0,5,7\n", states="TIV")
    assert (data.columns, data.values.tolist()) == ({"T": "T", "V": "V"}, [[5, 7]])
    assert data.used[0].endswith("the time is 't', T is 'T', and V is 'V'.")
    assert read("t,V\n0,7\n", states="TIV").columns == {"V": "V"}


def test_time_cells_and_timedeltas_are_durations(tmp_path):
    book = openpyxl.Workbook()
    for when in ("t", time(0, 15), timedelta(hours=25), 2.0):
        book.active.append([when, "x" if when == "t" else 1])
    book.active["A4"].number_format = "h:mm"
    book.save(path := tmp_path / "d.xlsx")
    frame = pd.DataFrame({"x": 1}, pd.to_timedelta([0.25, 25, 48], "h"))
    for source in (path, frame):
        assert read_data(source, ["x"], time_unit="min").time.tolist() == [15, 1500, 2880]


@pytest.mark.parametrize(
    "start",
    [
        *("2024-01-01", "1 Jan 2024", "20240101", date(2024, 1, 1), datetime(2024, 1, 1)),
        *(pd.Timestamp("2024-01-01"), np.datetime64("2024-01-01"), -2, "-2"),
    ],
)
def test_a_start_is_placed_on_the_axis_of_the_times(read, start):
    assert read(table("date", "2024-01-03|2024-01-04"), start=start).start.tolist() == [-2]


def test_each_experiment_may_have_its_own_start(read):
    text = "jar,t,x\n1,0,NA\n1,2,1\n2,3,1\n"
    data = read(text, experiment="jar", start={1: 1})
    assert (data.start.tolist(), data.time.tolist()) == ([1, 3], [2, 3])
    assert read(text, experiment="jar").start is None
    for start, message in [
        (2.5, "after the first observation of the experiment '1'"),
        ({"3": 0}, "Unknown experiment"),
        ("2024-01-01", "The times are numbers"),
        (float("nan"), "finite number"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, experiment="jar", start=start)
