"""Files of samples, as people save them."""

from pathlib import Path

import openpyxl
import pytest

from jaxid.cli.sweep_files.loading import load_job
from jaxid.cli.sweep_files.samples import samples_of
from jaxid.errors import InputError

ROWS = {"a": [0.5, 1.5, 4], "tau": [1200, 30, 7]}
PLAIN = "a,tau\n0.5,1200\n1.5,30\n4,7\n"
LABELLED = "sample,a,tau\np,0.5,1200\nq,1.5,30\nr,4,7\n"


def read(text, **keys):
    Path("rows.csv").write_text(text, "utf-8")
    names = ["a", "tau", "k", "K", "Vm", "vM", "x", "n[0]", "n[1]"]
    return samples_of(
        Path("s.toml"), {"file": "rows.csv", **keys}, {}, None, names, lambda rows: None
    )


@pytest.mark.parametrize(
    "text",
    [
        "a;tau\n0,5;1.200\n1,5;30\n4;7\n",
        "a\ttau\n0,5\t1 200\n1,5\t30\n4\t7\n",
        'a,tau\n0.5,"1,200"\n1.5,30\n4,7\n',
        f"My samples, second try\nDate,2024-01-31\n\n{PLAIN}",
        f"# drawn for a, tau, k\n{PLAIN}Drawn at random, by Ann\n",
        f"# {PLAIN}",
        "A,Tau\n1/d,m2\n0.5,1200\n1.5,30\n4,7\n",
        "a (1/d),TAU [s]\n0.5,1200\n1.5,30\n4,7\n",
        "site,a,tau,Remarks\nN,0.5,1200,\nS,1.5,30,total\nS,4,7,total\n",
        "a,tau\n0.5,1200,checked\n1.5,30\n4,7\n",
        "a,tau\n1,0.5,1200\n2,1.5,30\n3,4,7\n".replace(",", ";"),
        "a,tau\n1,0.5,1200\n2,1.5,30\n3,4,7\n",
        "a,tau,id\n0.5,1200,11\n1.5,30,12\n4,7,13\n",
        ",a,tau\n,0.5,1200\n,1.5,30\n,4,7\n",
        f"{LABELLED}Total,6,1237\n",
        f"{LABELLED}Summe:,,1237\n",
        f"{PLAIN}Total,1237\n",
    ],
)
def test_ordinary_files_are_read(text):
    assert read(text).to_dict("list") == ROWS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a\n0,5\n1,5\n", {"a": [0.5, 1.5]}),
        ("Samples\n\nA\n-0,25\n3\n,5\n1.200,5\n1,5e-3\n", {"a": [-0.25, 3, 0.5, 1200.5, 0.0015]}),
        ("a\n1 200\n3 400\n12 000\n", {"a": [1200, 3400, 12000]}),
        ('"a"\n"1",5\n"2",7\n', {"a": [5, 7]}),
        ("a\n1,0.5\n2,0.7\n", {"a": [0.5, 0.7]}),
        ("a;k\n3,426;7\n", {"a": [3.426], "k": [7]}),
        ("a\n1\n2\n3\n", {"a": [1, 2, 3]}),
        ("a,k\n0,0\n0,1\n1,0\n1,1\n", {"a": [0, 0, 1, 1], "k": [0, 1, 0, 1]}),
        ("sample,a\nbase,2\nmin,1\nmax,5\ntotal harvest,9\n", {"a": [2, 1, 5, 9]}),
        ("K,k,TAU\n1,2,3\n", {"K": [1], "k": [2], "tau": [3]}),
        ("K,tau,n[1]\n1,2,3\n", {"K": [1], "tau": [2], "n[1]": [3]}),
    ],
)
def test_lookalikes_are_told_apart(text, expected):
    assert read(text).to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\n1,5\n2,7\n3,2\n", "line 2: '1,5' could be one number, or"),
        ("a\n1,200\n5,400\n", "line 2, column a: '1,200' could be 1.2 or 1200. .* key `decimal`"),
        ("a;tau\n1;1.200\n2;950\n", "line 2, column tau: '1.200' could be"),
        ("a;tau\n0,5;1.200\n0.7;950\n", "line 2, column tau: '1.200' could be"),
        ("a,tau\n0,5,1\n1,5,2\n", "line 2: there are 3 cells .* '0,5,1'"),
        ("sample,a\np,0,5\nq,1,5\n", "line 2: there are 3 cells"),
        (f"{PLAIN}6,1237\n", "line 5, column a: '6' .* totals"),
        (f"{PLAIN}6,412.3\n", "line 5, .* totals"),
        ("a\n0.333\n0.127\n1.914\n2.37\n", "line 5, .* totals"),
        (f"{LABELLED},2,412.33\n", "line 5, .* totals"),
        ("id,a\np,0.33\nq,0.12\nr,0.54\n,1.00\n", "line 5, .* totals"),
        (f"{LABELLED}Total,7,1237\n", "line 5, column sample: 'Total'"),
        (f"{LABELLED}Subtotal,6,1237\ns,1,1\n", "line 5, column sample: 'Subtotal'"),
        (f"{LABELLED}Mean,2,412.3\nMax,4,1200\n", "line 5, column sample: 'Mean' sums up"),
        ("a,tua\n1,2\n", "line 2: '2' .* Unknown column 'tua'. Did you mean 'tau'"),
        ("a,tauu\n1,2 s\n", "Unknown column 'tauu'"),
        ("Title\ntua\n0,5\n", "line 2: Unknown column 'tua'"),
        ("a,n[2]\n1,2\n", r"Unknown column 'n\[2\]'"),
        ("a,tau (log10)\n1,2\n", "Unknown column"),
        (",a\n0.5,2\n", "Unknown column ''"),
        ("a,A\n1,2\n", "Unknown column 'A'"),
        ("a,a\n1,2\n", "line 1: both 'a' and 'a'"),
        ("VM\n1\n", "'VM' could be 'Vm' or 'vM'"),
        ("K,TAU\n1,2\n", "'K' could be 'K' or 'k'"),
        ("X,a\n1,5\n2,6\n", "could be the number of the row"),
        ("a\n1\n\na,tau\n2,3\n", "line 1: both"),
        ("0.5,1\n1.5,2\n", "line 1: expected column names"),
        ("a\nNA\n1\n", "line 2, column a: this is missing"),
        ("a\nabout 0.5\n1\n", "line 2, column a: 'about 0.5' is not a number"),
        ("a\n1\n2\n#DIV/0!\n", "line 4: '#DIV/0!' is not a number"),
        ("a\n1\nNaN\n", "line 3: 'NaN' is not a number"),
        ("a,tau\n1,2\n3\n", "line 3, column tau: this is missing"),
        ("a\n<0.5\n", "line 2, .* detection limit"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_decimal_mark_can_be_named():
    assert [read("a;k\n1.200;1", decimal=mark).a[0] for mark in ".,"] == [1.2, 1200]


def test_what_was_skipped_is_reported(capsys):
    assert list(read("sample,A,site\n,1/d,\np,1,N\nq,5,S\nSum,6,\nBy Ann\n").index) == ["p", "q"]
    said = capsys.readouterr().err
    for words in ("2 was taken as a row of units", "5 was skipped", "6 was skipped", "'site'"):
        assert words in said


def test_a_workbook_gives_a_column_that_only_a_tie_reads():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("samples")
    for row in (["Samples"], ["K", "Speed"], [1.125, 2], [500, 3]):
        page.append(row)
    book.save("in/rows.xlsx")
    path = Path("in/d.toml")
    path.write_text('model = "decay.py:decay"\nparams.tau = "k/speed"\nsamples.file = "rows.xlsx"')
    assert load_job(path, {}).samples.to_dict("list") == {"k": [1.125, 500], "speed": [2, 3]}
