"""Loading a model from the user's own Python file."""

import traceback
from pathlib import Path

from jaxid.errors import InputError, unknown_name
from jaxid.models.definition import Model
from jaxid.models.python_file.siblings import Siblings


def load_python_model(path: Path, name: str | None) -> Model:
    """Run `path` and return its model called `name`, or its only model."""
    if not path.is_file():
        raise InputError(f"The model file {path} does not exist.")
    try:
        names = Siblings(path).run()
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error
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
