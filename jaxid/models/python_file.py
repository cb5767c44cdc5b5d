"""Loading a model from the user's own Python file."""

import runpy
import sys
import traceback
from pathlib import Path

from jaxid.errors import InputError, unknown_name
from jaxid.models.definition import Model


def load_python_model(path: Path, name: str | None) -> Model:
    """Run `path` and return its model called `name`, or its only model."""
    if not path.is_file():
        raise InputError(f"The model file {path} does not exist.")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script: it may import its neighbours
    try:
        names = runpy.run_path(str(path), run_name=f"_jaxid_user_{path.stem}")
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error
    finally:
        sys.path.remove(folder)
    models = {key: value for key, value in names.items() if isinstance(value, Model)}
    if name in models:
        return models[name]
    if name in names or not models:
        found = f"{name!r} in {path} is not a model" if name in names else f"{path} has no model"
        raise InputError(f"{found}. Decorate its right-hand side with @jaxid.model(...).")
    if name is not None:
        raise unknown_name(f"model in {path}:", name, models)
    if len(models) > 1:
        raise InputError(f"{path} has several models. Write {path}:NAME with: {', '.join(models)}.")
    return next(iter(models.values()))
