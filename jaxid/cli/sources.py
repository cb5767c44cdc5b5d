"""The model that a command names."""

from pathlib import Path

from jaxid.catalog import load_model
from jaxid.cli.messages import prints_to_stderr
from jaxid.cli.sweep_files.loading import model_of, read_sweep_file
from jaxid.models.definition import Model
from jaxid.models.equation_file import is_model_file


def load_source(source: str, preset: str | None) -> tuple[Model, str]:
    """The model, and the stem of its default output."""
    path = Path(source)
    with prints_to_stderr():
        if path.suffix.lower() == ".toml" and not is_model_file(path):
            return model_of(path, read_sweep_file(path), preset), path.stem
        model = load_model(source, preset)
    return model, path.stem if path.suffix.lower() == ".toml" else model.name.strip("<>")
