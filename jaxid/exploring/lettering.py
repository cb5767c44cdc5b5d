"""Text on the page. Users' names are always set as plain text, never as HTML or TeX."""

from html import escape

from bokeh import models


def readable(label: str) -> str:
    """A label without the escapes and line breaks that Matplotlib needs."""
    return label.replace("\\$", "$").replace("\n", " ")


def plain(label: str) -> models.PlainText:
    """For a plot's axis or colour bar, which would otherwise read TeX."""
    return models.PlainText(text=readable(label))


def text(words: str, name: str | None = None) -> models.Div:
    return markup(escape(words), name)


def markup(html: str, name: str | None = None) -> models.Div:
    return models.Div(
        text=html, name=name, disable_math=True, sizing_mode="stretch_width", margin=(3, 5)
    )
