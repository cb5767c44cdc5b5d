import pytest

from jaxid import loops
from jaxid.errors import InputError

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
