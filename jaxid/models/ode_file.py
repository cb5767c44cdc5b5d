"""A model from an XPPAUT .ode file."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jaxid.errors import InputError
from jaxid.files import read_text
from jaxid.models.definition import Model, Run, model
from jaxid.models.text.lowering import Definition
from jaxid.models.text.ode_features import keyword, not_a_statement, refuse_unsupported
from jaxid.models.text.ode_lines import Statement, expanded, logical_lines
from jaxid.models.text.ode_lowering import OdeLowering
from jaxid.models.text.parser import NAME, NUMBER, XPPAUT, Tree, parse
from jaxid.models.text.source import Source, Span, check_size

# What may stand left of the `=`, once its spaces are gone. The first match counts.
_LEFT_SIDES = {
    "state": re.compile(rf"({NAME})['’′]|d({NAME})/dt", re.I),
    "initial": re.compile(rf"({NAME})\(0\)"),
    "function": re.compile(rf"({NAME})\(({NAME}(?:,{NAME})*)\)"),
    "derived": re.compile(rf"!({NAME})"),
    "quantity": re.compile(rf"({NAME})"),
}
_ASSIGNMENT = re.compile(r"(?=[^\s,;])([^\s,;=]*)(?:\s*=\s*([^\s,;]*))?")
_SET = re.compile(r"([^\s{]+)\s*\{([^{}]*)\}")
_TIMES = {"t0": 0.0, "trans": 0.0, "total": 20.0}  # XPPAUT's defaults


def load_ode_file(path: Path) -> Model:
    source = Source(path, _read(path))
    if "\0" in source.text:
        raise source.error(source.text.index("\0"), "This is not a text file.")
    lines = list(logical_lines(source))
    refuse_unsupported(lines)
    reader = _Reader(source)
    for statement in expanded(lines):
        reader.read(statement)
    return reader.finish()


def _read(path: Path) -> str:
    check_size(path)
    try:
        return read_text(path)
    except InputError as error:
        if getattr(error.__cause__, "encoding", None) != "utf-8":
            raise
    # Old files have comments in old code pages. Anywhere else, the parser refuses the gap.
    return path.read_text("utf-8-sig", "replace")


def _assignments(span: Span) -> Iterator[tuple[Span, Span]]:
    """The names and values of `a=1, b=2 c`. As in XPPAUT, a name alone is 0."""
    for found in _ASSIGNMENT.finditer(span.text):
        name = span.cut(*found.span(1))
        yield name, name.standing_for("0") if found[2] is None else span.cut(*found.span(2))


def _number(span: Span) -> float:
    text = span.text.replace("−", "-")
    if not re.fullmatch(rf"[-+]?{NUMBER}", text) or abs(float(text)) == float("inf"):
        raise span.error(
            f"Expected a plain number, not {text[:40]!r}. XPPAUT computes no formula here: "
            "write its value, or derive a parameter, as in !b=a/3."
        )
    return float(text)


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.lowering = source, OdeLowering(source)
        self.rates: dict[str, Tree] = {}
        self.outputs: list[tuple[str, Tree]] = []
        self.starts: list[tuple[Span, float]] = []
        self.array_starts: list[tuple[Span, Tree]] = []
        self.sets: dict[str, Span] = {}
        self.times = dict(_TIMES)
        self.folded: list[Span] = []
        self.turn = 2 * math.pi

    def read(self, statement: Statement) -> None:
        kind, rest = keyword(statement.span)
        if kind in ("par", "number", "init"):
            for name, value in _assignments(rest):
                self.declare(kind, name, value)
        elif kind == "aux" and "=" in rest.text:
            label = rest.text.partition("=")[0]
            self.outputs.append((label.strip(), parse(rest.cut(len(label) + 1), XPPAUT)))
        elif kind == "set":
            if not (found := _SET.fullmatch(rest.text)):
                raise rest.error("A set has the form: set name {a=1, b=2}.")
            if found[1] in self.sets:
                raise rest.error(f"There are two sets called {found[1]!r}. Rename one.")
            self.sets[found[1]] = rest.cut(*found.span(2))
        elif kind == "options":
            for name, value in _assignments(rest):
                self.option(name.text.lower(), value)
        elif kind is None and "=" in rest.text:
            self.equation(statement)
        elif kind != "unused" and rest.text.lower() != "end":
            raise not_a_statement(statement.span)

    def option(self, name: str, value: Span) -> None:
        for option in filter(name.startswith, _TIMES):
            self.times[option] = _number(value)
        if name.startswith("fold"):
            self.folded.append(value)
        elif name.startswith("tor_per") and _number(value) > 0:
            self.turn = _number(value)

    def declare(self, kind: str, name: Span, value: Span) -> None:
        if not re.fullmatch(NAME, name.text):
            hint = " Write decimals with a point." * name.text[:1].isdigit()
            raise name.error(f"Expected a name, as in a=1, not {name.text[:40]!r}.{hint}")
        number, at = _number(value), name.offsets[0]
        if kind == "init":
            self.starts.append((name, number))
        elif kind == "number":
            self.define(Definition("number", name.text, at, Tree("number", repr(number), at)))
        else:
            self.define(Definition("parameter", name.text, at))
            self.lowering.params[name.text] = number

    def define(self, entry: Definition) -> None:
        if entry.name.lower() in ("t", "pi"):
            raise self.source.error(entry.at, f"{entry.name!r} is XPPAUT's own name. Rename it.")
        self.lowering.define(entry)

    def equation(self, statement: Statement) -> None:
        line = statement.span
        left = line.text.partition("=")[0]
        right, at = line.cut(len(left) + 1).strip(), line.offsets[0]
        tight = re.sub(r" ?(\W) ?", r"\1", " ".join(left.split()))
        matches = [(kind, form.fullmatch(tight)) for kind, form in _LEFT_SIDES.items()]
        kind, found = next((pair for pair in matches if pair[1]), ("", None))
        if found is None:
            raise not_a_statement(line)
        name = found[1] or found[2]
        if kind == "initial" and statement.from_array:
            self.array_starts.append((line.standing_for(name), parse(right, XPPAUT)))
        elif kind == "initial":
            self.starts.append((line.standing_for(name), _number(right)))
        elif kind == "state":
            self.define(Definition(kind, name, at))
            self.rates[name] = parse(right, XPPAUT)
        else:
            arguments = tuple(found[2].split(",")) if kind == "function" else ()
            self.define(Definition(kind, name, at, parse(right, XPPAUT), arguments))

    def state_named(self, name: Span) -> str:
        entry = self.lowering.values.get(name.text.lower())
        if entry is None or entry.kind != "state":
            tree = Tree("name", name.text, name.offsets[0])
            raise self.lowering.unknown("state", tree, list(self.rates))
        return entry.name

    def preset(self, body: Span) -> dict[str, float]:
        """A set's parameters and initial values. Its other names are XPPAUT's options."""
        values = {}
        for name, value in _assignments(body):
            entry = self.lowering.values.get(name.text.lower())
            if entry is not None and entry.kind in ("state", "parameter"):
                values[entry.name] = _number(value)
        return values

    def finish(self) -> Model:
        if not self.rates:
            raise self.source.error(0, "The file has no differential equation, such as x'=-x.")
        tape = self.lowering.tape(self.rates)
        outputs = [(label, self.lowering.lower(tree, {}, 0)) for label, tree in self.outputs]
        vocabulary = self.lowering.continued(self.source)
        for label, result in outputs:
            vocabulary.add_output(label, result)
        state = dict.fromkeys(self.rates, 0.0)
        state |= {self.state_named(name): value for name, value in self.starts}
        # XPPAUT applies the formulas of arrays last, wherever they stand.
        for name, tree in self.array_starts:
            state[self.state_named(name)] = self.lowering.initial_value(tree)
        presets = {label: self.preset(body) for label, body in self.sets.items()}
        heading = re.match(r"\s*(#.*\n)*", self.source.text)
        comments = [line.strip("# \t") for line in (heading[0] if heading else "").split("\n")]
        # XPPAUT passes over a `fold` that names no state.
        folded = {name.text.lower() for name in self.folded}
        angles = {name: self.turn for name in state if name.lower() in folded}
        return replace(
            model(state=state, params=self.lowering.params, angles=angles, presets=presets)(tape),
            name=self.source.path.stem,
            summary="\n".join(filter(None, comments)),
            equations=self.source.text,
            run=self.run(),
            vocabulary=vocabulary,
        )

    def run(self) -> Run:
        start, total = self.times["t0"], abs(self.times["total"]) or _TIMES["total"]
        skipped = self.times["trans"] - start if self.times["trans"] else 0.0
        transient = skipped if 0 < skipped < total else 0.0
        return Run(start, transient, total - transient)
