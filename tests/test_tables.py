from datetime import datetime

import openpyxl
import pytest

from jaxid.errors import InputError
from jaxid.tables import read_rows, read_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("mark", [",", ";", "\t", "|", " , ", ",\t", "   "])
def test_rows_keep_their_lines_however_they_are_saved(tmp_path, encoding, mark):
    text = "# a note, with; marks\r\nAño_Lièvre\r\n\r\n1_2.5\r\n2_#N/A\r\n".replace("_", mark)
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_rows(path) == [(2, ["Año", "Lièvre"]), (4, ["1", "2.5"]), (5, ["2", "#N/A"])]


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("Pelts, in all\na;b\n1,5;2,5\n", ["1,5", "2,5"]),
        ('a,b\n"x; y","1,5"\n', ["x; y", "1,5"]),
        ("sep=;\na;b\n1,5;\n;\n", ["1,5", ""]),
        ("a,b\n#N/A,1\n", ["#N/A", "1"]),
    ],
)
def test_the_delimiter_is_told_from_the_marks_in_cells(tmp_path, text, last):
    (path := tmp_path / "t.csv").write_text(text)
    assert read_rows(path)[-1][1] == last


def test_a_workbook_is_read_by_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["when", " n "], [], [datetime(2024, 1, 31), 0.1]):
        book.create_sheet("counts").append(row) if row[:1] == ["when"] else book["counts"].append(
            row
        )
    book.create_sheet("sums").append(["=1+1"])
    book.save(path := tmp_path / "t.xlsx")
    assert read_rows(path) == [(1, ["when", "n"]), (3, ["2024-01-31 00:00:00", "0.1"])]
    with pytest.raises(InputError, match="A1: this formula has no saved value"):
        read_table(path, "sums")
    with pytest.raises(InputError, match="Did you mean 'counts'"):
        read_table(path, "count")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'a,b\n1,"2\n3,4\n', "line 2: a quote is never closed"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
        (b"\x89PNG\0\0", "not a table"),
        (None, "does not exist"),
    ],
)
def test_what_is_no_table_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_rows(tmp_path / "t.csv")
