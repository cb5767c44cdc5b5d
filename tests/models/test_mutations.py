"""Seeded mutations of valid files give a model or an input error, and give it promptly."""

import random
import re
from collections import Counter

import pytest

import jaxid
from jaxid.errors import InputError

pytestmark = pytest.mark.slow

ODE = """# A title
par a=2, b = 3 s=0
num n=3
!ab=a*b
wiener w
table f % 11 0 1 exp(-a*t)
table h h.tab
k(x,b)=x*b+f(x)/h(x)
q=k(x,2)+\\
  ab+s*w+normal(1,0)
dx/dt=q-r
r=mod(t,2)
y'=if(x>1)then(n)else(0)
u[1..3]'=[j]*u[j]+sum(0,n-1)of(i'*shift(u1,i'))
%[1..2]
v[j]'=u[j+1]
%
init x=2 u1=9
y(0)=4
u[1..3](0)=b*[j]
global 1 {x-1} {x=0;b=b+1;out_put=1}
global 0 t {y=1}
aux e=q^2
set fast {a=5, y=1}
@ total=50, fold=y, tor_per=2
done
"""
TOML = """traits = ["y"]
[state]
x = 1.0
y = { value = 2, unit = "m" }
[params]
a = 2
[tables]
h = { file = "h.csv", x = "t", y = "v", period = 3 }
[functions]
"f(u, v)" = "u^2/(1 + exp(-v)) + h(t)"
[quantities]
q = "if(x > 1 & y <= 2, min(x, a), -f(x, y)**2)"
[equations]
x = "q*x - partial(f(v, x), v, y)"
y = "mod(t, 2) - 1.5e-3*y"
[[events]]
when = "x - 1"
direction = "down"
set = { x = "a*y" }
[[events]]
every = "a"
first = 1
set.y = 0
"""
PIECES = [
    *"()[]{}=,;'\"%#@!\\\n .-+*/^<&0é²٣\t",
    *("...", "1e999", "1e308", "1e-320", "9" * 30, "(0)", "0/0", "t", "pi", "true", "[]", "{}"),
    *("(" * 200, "[[", "]]", "shift(", "sum(", "partial(", "normal(", "par ", "table ", "global "),
]


def mutated(text, rng):
    tokens = re.findall(r"\w+|.", text, re.S)
    words = [i for i, token in enumerate(tokens) if token.isalnum()]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = rng.randrange(len(tokens)), rng.choice(tokens)
        if rng.random() < 0.4:
            tokens[rng.choice(words)] = tokens[rng.choice(words)]
        else:
            piece = rng.choice(PIECES)
            tokens[at] = rng.choice(["", other, piece, tokens[at] + piece, tokens[at] * 2])
    return "".join(tokens)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("suffix", "text"), [(".ode", ODE), (".toml", TOML)], ids=["ode", "toml"])
def test_a_mutated_file_loads_or_is_refused(tmp_path, suffix, text):
    (tmp_path / "h.tab").write_text("s4\n0\n1\n1\n2\n4\n3\n")
    (tmp_path / "h.csv").write_text("t,v\n0,1\n1,3\n")
    (path := tmp_path / f"m{suffix}").write_text(text)
    assert jaxid.load_model(path).events
    outcomes = Counter()
    for seed in range(600):
        rng = random.Random(seed)
        path.write_text(mutated(text, rng), "utf-8")
        choice = rng.choice(["", ":written", ":xppaut"]) if suffix == ".ode" else ""
        try:
            outcomes[type(jaxid.load_model(f"{path}{choice}"))] += 1
        except InputError:
            outcomes[InputError] += 1
    assert min(outcomes[jaxid.Model], outcomes[InputError]) > 15
