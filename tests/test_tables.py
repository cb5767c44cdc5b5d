import tracemalloc
from datetime import datetime

import openpyxl
import pytest

from jaxid.errors import InputError
from jaxid.tables import read_tables


def read_table(*args, **options):
    return next(read_tables(*args, **options))


def read_rows(path):
    return read_table(path).rows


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


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Заяц", "рысь"]),
        ("gbk", ["对照", "处理"]),
        ("cp932", ["ウサギ", "ポプラ"]),
        ("cp932", ["対照", "処理"]),
        ("cp1253", ["λαγός", "λύκος"]),
        (
            "cp1252",
            [
                "Größe (µm²)",
                "ÉTÉ à 20 °C",
                "l’œuf",
                "créée",
                "5 ± ½",
                "GRÖßE",
                "maxÄnderung",
                "São",
            ],
        ),
    ],
)
def test_a_code_page_is_told_from_its_words(tmp_path, encoding, names):
    (path := tmp_path / "t.csv").write_bytes("".join(f"{n},1\n" for n in names).encode(encoding))
    table = read_table(path)
    assert ([cells[0] for _, cells in table.rows], table.encoding) == (names, encoding)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp949", "토끼"), ("cp1250", "zając"), ("mac-roman", "Lièvre")]
)
def test_an_uncertain_code_page_is_asked_for_where_it_matters(tmp_path, encoding, name):
    (path := tmp_path / "t.csv").write_bytes(f"a,b\n{name},1\n".encode(encoding))
    table = read_table(path)
    table.check_legible(table.rows[0][1])
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        table.check_legible(table.rows[1][1])
    assert read_table(path, encoding=encoding).rows[1][1] == [name, "1"]
    with pytest.raises(InputError, match="Unknown encoding 'klingon'"):
        read_table(path, encoding="klingon")


def test_one_stray_byte_leaves_the_rest_of_its_cell_alone(tmp_path):
    (path := tmp_path / "t.csv").write_bytes(b"Li\xc3\xa8vre\xa0,Li\xe8vre,Li\xc3\xa8vre\n")
    assert read_rows(path) == [(1, ["Lièvre"] * 3)]


@pytest.mark.parametrize(
    ("text", "firsts"),
    [
        ("jar,t\n#1,0\n#2,0\n# a remark\n", ["#1", "#2"]),
        ("jar,t\ncontrol,0\n#1,0\n# 2,0\n", ["control", "#1", "# 2"]),
        ("jar,t,x\n#1,0,NA\n#1,1\n#2,1,2\nA,0,1\n", ["#1", "#1", "#2", "A"]),
        ("jar,t\nA,0\n#A,1\n# checked, twice\n", ["A"]),
        ("#rate,5\nt,x\n0,1\n#1,2\n# 2,3\n", ["0"]),
    ],
)
def test_a_hash_is_a_comment_unless_it_starts_a_label(tmp_path, text, firsts):
    (tmp_path / "t.csv").write_text(text)
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "t.xlsx")
    for name in ("t.csv", "t.xlsx"):
        assert [cells[0] for _, cells in read_rows(tmp_path / name)[1:]] == firsts


@pytest.mark.parametrize("far", ["H1048576", "XFD1048576", "XFD2"])
@pytest.mark.slow
def test_cells_that_are_only_formatted_cost_nothing(tmp_path, far):
    book = openpyxl.Workbook()
    book.active.append(["t", "x"])
    book.active[far].number_format = "0.00"
    book.save(path := tmp_path / "t.xlsx")
    tracemalloc.start()
    try:
        assert read_rows(path) == [(1, ["t", "x"])]
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("t,x\n" + "0,1\n" * 3_000_000)
    with pytest.raises(InputError, match="the limit is 2,000,000 rows"):
        read_rows(path)
