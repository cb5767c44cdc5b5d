"""Which way the links of a table point, from the words in its headings."""

import re

from jaxid.errors import InputError

SOURCES: tuple[str, ...] = (
    "from",
    "source",
    "src",
    "cause",
    "origin",
    "regulator",
    "effect of",
    "affecting",
)
SOURCES += ("influencing", "driver", "sender", "upstream", "von", "of")
TARGETS: tuple[str, ...] = (
    "to",
    "target",
    "dst",
    "dest",
    "destination",
    "effect on",
    "affected",
    "influenced",
)
TARGETS += ("receiver", "recipient", "downstream", "nach", "on")
_WORD = re.compile(rf"\b({'|'.join((*SOURCES, *TARGETS, 'effect'))})s?\b")
_AXES = re.compile(r"[ij]|rows?|col(umn)?s?")
_ACTS_ON = (
    r"\b{}s?\b[^.;,]{{0,24}}?(\b(on|to|affects?|influences?)\b|→|->)"
    r"( ?(the|each|that|those|species|variables?|in|of)\b)* ?{}s?\b"
)
_ROW, _COLUMN = "row", "col(umn)?"


def rows_are_sources(corner: str, place: str) -> bool | None:
    """What the corner cell of a matrix says, such as "from/to". None if it says nothing."""
    text = re.sub(r"[\s_]+", " ", corner.casefold())
    if (stated := stated_in(text)) is not None:
        return stated
    words = _WORD.findall(text)
    if not set(words) - {"effect", "of"}:
        parts = [part.strip() for part in text.split("\\")]
        if len(set(parts)) > 1 and all(parts) and not all(map(_AXES.fullmatch, parts)):
            raise InputError(
                f"{place}: {corner!r} does not say which way the links point. Write from\\to if "
                "each row acts on the columns, or to\\from if each column acts on the rows."
            )
        return None
    if "effect" in words and not set(words) & set(TARGETS):  # beside "cause", it is a target
        words = ["to" if word == "effect" else word for word in words]
    first_is_source = next(word for word in words if word != "effect") in SOURCES
    # The first word is that of the rows, unless arrows or the names of the axes say otherwise.
    axes = re.findall(r"[↓⬇▼]|\brows?\b|[→➡►]|\bcol(?:umn)?s?\b", text)
    is_row = [bool(re.match("[↓⬇▼r]", axis)) for axis in axes]
    names_columns = bool(axes) and not is_row[0] and (any(is_row) or axes[0][0] == "c")
    return first_is_source != names_columns


def stated_in(sentence: str) -> bool | None:
    """Whether a title or a note, such as "Rows affect columns", makes the rows the sources."""
    text = sentence.casefold().strip()
    forward, backward = (
        bool(re.search(_ACTS_ON.format(*pair), text)) for pair in ((_ROW, _COLUMN), (_COLUMN, _ROW))
    )
    # In "rows respond to columns", the first one named is acted on.
    passive = bool(re.search(r"respon|react|due to|sensitiv|depend|on rows? of|on col\w* of", text))
    if forward != backward and not re.search(r"\b(from|source)s?\b.*[/\\]|[/\\].*\bfrom\b", text):
        return forward != passive
    if found := re.search(r"\b(row|col)(?:umn)?s? ?(?:are|is|=|:) ?(?:the )?(\w+?)s?\b", text):
        return (
            (found[2] in SOURCES) == (found[1] == "row") if found[2] in SOURCES + TARGETS else None
        )
    return None
