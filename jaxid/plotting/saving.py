"""Writing a figure to a file that can later be recognised as jaxid's."""

from pathlib import Path

from matplotlib.figure import Figure

from jaxid.files import atomic_write
from jaxid.plotting.style import house_style

SIGNATURE = "Drawn by jaxid with Matplotlib"
# No dates, so that redrawing an unchanged result changes no byte.
FORMATS: dict[str, dict[str, str | None]] = {
    ".png": {"Software": SIGNATURE},
    ".pdf": {"Creator": SIGNATURE, "CreationDate": None},
    ".svg": {"Creator": SIGNATURE, "Date": None},
}


def save_figure(figure: Figure, path: Path) -> None:
    """The figure is closed, whether or not that succeeds."""
    from matplotlib import pyplot

    suffix = path.suffix.lower()
    crop = None if getattr(figure, "exact", False) else "tight"
    try:
        with house_style(), atomic_write(path) as draft:
            figure.savefig(draft, format=suffix[1:], metadata=FORMATS[suffix], bbox_inches=crop)
    finally:
        pyplot.close(figure)


def is_picture(path: Path) -> bool:
    """Whether `save_figure` wrote this file."""
    try:
        return SIGNATURE.encode() in path.read_bytes()
    except OSError:
        return False
