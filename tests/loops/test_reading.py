import json

import openpyxl
import pandas as pd
import pytest

from jaxid import loops
from jaxid.cli.app import execute
from jaxid.errors import InputError
from jaxid.loops.reading import read_signs

HARE = [[-1, -1, 0], [1, 0, -1], [1, 1, -1]]
LINKS = "v,v,-\nh,v,-\nv,h,+\np,h,-1\nv,p,1\nh,p,+1\np,p,negative\n"


def read(folder, text):
    (folder / "web.csv").write_text(text, encoding="utf-8")
    return loops.analyze(folder / "web.csv")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("-1,-1,0\n1,0,-1\n1,1,-1\n", ("x1", "x2", "x3")),
        (",0,1,2\n0,-1,-1,0\n1,1,0,-1\n2,1,1,-1\n", "012"),
        ("v,h,p\n-,-,0\n+,0,-\n+,+,-\n", "vhp"),
        ("v,-,-,0\nh,+,0,-\np,+,+,-\n", "vhp"),
        ("v,h,p\nv,-1,-1,0\nh,1,0,-1\np,1,1,-1\n", "vhp"),
        ("Hares;;;\non;p;v;h\nv;;−1,0;-1\nh;-1;1;\np;-1;1;1\n", "vhp"),
        ('"",v,h,p\n"1",-1,-1,0\n"2",1,0,-1\n"3",1,1,-1\n', "vhp"),
        (",V,e\u0301,P.\nv,-1,-1,0\né,1,0,-1\np,1,1,-1\n", "vép"),
        (LINKS, "vhp"),
        ("From,To,Sign\n" + LINKS, "vhp"),
        ("# to,from,sign\nv,v,-\nh,v,+\nv,h,-\np,v,+\np,h,+\nh,p,-\np,p,-\n", "vhp"),
    ],
)
def test_every_layout_gives_the_same_matrix(tmp_path, text, names):
    found = read(tmp_path, text)
    assert (found.signs.tolist(), found.variables) == (HARE, tuple(names))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("-1,0,1\n1,0,1\n", "line 1: a sign matrix must be square"),
        (",a,b\na,-1,2\nb,1,0\n", "line 2, column 3: '2' is not a sign"),
        ("-1,x\n1,0\n", "line 1, column 2: 'x' is not a sign"),
        (",a,b\na,-1,1\nc,1,0\n", "'c' has no column"),
        (",a,b,c\na,-1,1,0\nb,1,0,0\n", "square"),
        (LINKS + "v,h,-\n", "line 8: line 3 gives"),
        ("from,to,sign\na,b\n", "line 2: a link needs"),
        ("from,to,sign\nhare,lynx,+\nLynx,hare,-\n", "nearly the same"),
        ("eater,eaten,how\n" + LINKS, "from, to and sign"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


FORWARD = "v,-1,1,1\nh,-1,0,1\np,0,-1,-1\n"
BACKWARD = "v,-1,-1,0\nh,1,0,-1\np,1,1,-1\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{corner},v,h,p\n{FORWARD}"
            for corner in (
                *("from\\to", "From / To", "source\\target", "from", "cause\\effect", "From→To"),
                *("to → / from ↓", "effect of row on column", "Effect of ↓ on →", "from_to"),
                *("from (rows) / to (columns)", "to (columns) / from (rows)"),
            )
        ),
        *(
            f"{corner},v,h,p\n{BACKWARD}"
            for corner in (
                *("to\\from", "effect\\cause", "from → / to ↓", "effect of column on row"),
                *("i\\j", "species", "effect", "Effect on", "response of row to column"),
            )
        ),
        f"Rows affect columns\n,v,h,p\n{FORWARD}",
        f"# rows are sources\n,v,h,p\n{FORWARD}",
        f",To\n,v,h,p\n{FORWARD}",
        f",v,h,p\n{FORWARD}Note: the effect of each row on each column\n",
        f"From Smith to Jones\n,v,h,p\n{BACKWARD}Data after Smith, 2001\n",
        *(f",v,h,p\n{BACKWARD}".replace("0", dash) for dash in "—–"),
        ",v,h,p\nv,-,-,—\nh,+,—,-\np,+,+,-\n",
        ",v,h,p\nv,–,–,—\nh,+,—,–\np,+,+,–\n",
        ",v,h,p\nv,–,-,0\nh,+,0,–\np,+,+,–\n",
        ",v,h,p\nv,—,—,0\nh,+,0,—\np,+,+,—\n",
        f"# rows from top to bottom, columns likewise\n,v,h,p\n{BACKWARD}",
        "from,to,polarity\n" + LINKS,
        "Cause,Effect,How\n" + LINKS,
        "Source node,Target_node,Sign (+/-)\n" + LINKS.replace("negative", "inhibits"),
        "Hares,2024\nfrom,to,sign\n" + LINKS + "\nSource: Dambacher, 2002\n",
        "from,to,sign\n" + LINKS.replace("v,h,+", "v,h,+*") + "* uncertain\n",
        "from,to,sign\n" + LINKS + "#p,v,-\n#wolf,p,-\n",
        '"from" "to" "sign"\n'
        + "".join(
            f'"{n}" {row}\n' for n, row in enumerate(LINKS.replace(",", " ").split("\n")[:-1])
        ),
    ],
)
def test_headings_dashes_and_notes_are_understood(tmp_path, text):
    found = read(tmp_path, text)
    assert (found.signs.tolist(), found.variables) == (HARE, tuple("vhp"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"predator\\prey,v,h,p\n{FORWARD}", "which way the links point"),
        (f"Columns affect rows\nfrom\\to,v,h,p\n{FORWARD}", "line 2 says .* line 1 the opposite"),
        (",a,b\na,—,-1\nb,1,0\n", "line 2, column 2: '—' could be a negative link or no link"),
        (",a,b\na,—,+\nb,+,—\n", "negative link or no link"),
        (",a,b\na,-,-1\nb,1,-\n", "negative link or no link"),
        ("a,b,-1\nb,a,—\n", "negative link or no link"),
        ("from,to,sign\nLièvre,lynx,+\nlynx,Li\ufffdvre,-\n", "nearly the same"),
        ("from,to,sign\nLièvre,lynx,+\nlynx,LiÃ¨vre,-\n", "nearly the same"),
        ("from,to,sign\na,b,+\ngrey wolf,b\n", "line 3: a link needs"),
    ],
)
def test_what_could_mean_two_things_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_link_is_no_header(tmp_path):
    assert read(tmp_path, "driver,target,+\ntarget,driver,-\n").signs.tolist() == [[0, -1], [1, 0]]


def test_nodes_may_be_numbered_with_a_hash(tmp_path):
    found = read(tmp_path, "from,to,sign\n#1,#2,+\n#2,#1,-\n")
    assert (found.signs.tolist(), found.variables) == ([[0, -1], [1, 0]], ("#1", "#2"))


def test_a_pivot_of_links_keeps_their_direction():
    links = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "sign": [1, -1]})
    for rows, columns in (("from", "to"), ("to", "from")):
        matrix = links.pivot(index=rows, columns=columns, values="sign").fillna(0)
        assert loops.analyze(matrix).signs.tolist() == [[0, -1], [1, 0]]


def test_the_sheet_with_signs_is_found(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "web.xlsx"
    for row in (["Legend"], ["+", "helps"], ["-", "harms"], ["version", 1]):
        book.active.append(row)
    for name, sign in (("summer", 1), ("winter", -1)):
        page = book.create_sheet(name)
        for row in (["from", "to", "sign"], ["a", "b", sign]):
            page.append(row)
        book.save(path)
        assert loops.analyze(path, sheet=name if sign < 0 else None).signs[1, 0] == sign
    with pytest.raises(InputError, match=r"'summer' and 'winter' .* --sheet"):
        loops.analyze(path)


def test_an_encoding_that_cannot_be_told_is_asked_for(tmp_path, capsys):
    (path := tmp_path / "web.csv").write_bytes("from,to,sign\n草,兔,+\n兔,狼,+\n".encode("gbk"))
    with pytest.raises(InputError, match=r"in gbk.*--encoding"):
        loops.analyze(path)
    assert execute(["loops", str(path), "--encoding", "gbk", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["variables"] == ["草", "兔", "狼"]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,Remarks\na,-1,-1,checked\nb,1,0,\n",
        "Details,Values,\n,a,b\na,-1,-1\nb,1,0\n",
        "b,a,\n-1,-1,a\n0,1,b\n",
    ],
)
def test_a_matrix_is_found_among_text(tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text)
    signs = read_signs(path)
    assert (signs.variables, signs.tolist()) == (("a", "b"), [[-1, -1], [1, 0]])


@pytest.mark.parametrize(
    "text",
    [",a,b\na,-1,1\nb,1,0\nTotal,0,1\n", ",a,b,Total\na,-1,1,0\nb,1,0,1\nTotal,0,1,1\n"],
)
def test_totals_are_no_variable(tmp_path, text):
    (path := tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=r"line 4.*'Total'"):
        read_signs(path)
