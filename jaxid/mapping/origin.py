"""The store and the model of a saved result.

Nothing in the file is ever run: its text is only parsed.
"""

import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from jaxid.catalog import NAMES, load_model
from jaxid.errors import InputError
from jaxid.mapping.storage.identity import changed_parts
from jaxid.models.definition import Model, detached, untied, with_values
from jaxid.models.equation_file import load_equation_file
from jaxid.models.expressions import initial_as_recorded, prepared
from jaxid.models.sbml import load_sbml_file
from jaxid.models.tracing import model_identity
from jaxid.models.xppaut.loading import load_ode_file

# The models of the latest simulations, so that their pictures can show a Python model's flow.
REMEMBERED = 32
_recent: dict[str, Model] = {}


def remembered(result: xr.Dataset, model: Model) -> xr.Dataset:
    result.encoding["origin"] = key = secrets.token_hex(8)
    _recent[key] = model
    for old in list(_recent)[:-REMEMBERED]:
        _recent.pop(old, None)
    return result


def check_source(result: xr.Dataset) -> None:
    """Raise if a result comes from a store that is damaged."""
    source = result.encoding.get("source")
    if not isinstance(source, str) or not Path(source).is_dir():
        return
    # What a sweep returned, and has loaded, no longer depends on its store.
    if result.encoding.get("checked") and all(v._in_memory for v in result.variables.values()):
        return
    from jaxid.mapping.storage.damage import check_whole  # Zarr is slow to import

    check_whole(Path(source))


def stored_model(result: xr.Dataset) -> Model | None:
    """A built-in model, or one written as text. None for a user's Python function."""
    if (recent := _recent.get(result.encoding.get("origin", ""))) is not None:
        return recent
    name, text = result.attrs["model"], str(result.attrs.get("equations", ""))
    if name in NAMES and (built_in := load_model(name)).equations == text:
        # A user's copy of its text may call other functions of the same names.
        return None if is_changed(result, model := as_in(result, built_in)) else model
    reading = json.loads(result.attrs.get("reading", "{}"))
    if "sbml" in reading:
        return as_in(result, load_sbml_file(Path(f"{name}.xml"), reading))
    parsers: dict[str, Callable[..., Model]] = {
        ".toml": load_equation_file,
        ".ode": partial(load_ode_file, choice=reading.get("choice")),
    }
    with TemporaryDirectory() as folder:
        for suffix, parse in parsers.items():
            file = Path(folder, "model").with_suffix(suffix)
            file.write_text(text, "utf-8")
            with suppress(InputError):
                return as_in(result, parse(file, tables=reading.get("tables", {})))
    return None


def is_changed(result: xr.Dataset, model: Model) -> bool:
    """Whether a model from `as_in` differs from the result's in more than what it observes."""
    if (parts := changed_parts(result.attrs, model_identity(model))) is None:
        return model.equations != result.attrs["equations"]
    return not {"equations", "events", "histories", "tied initial values"}.isdisjoint(parts)


def as_in(result: xr.Dataset, model: Model) -> Model:
    """The model with the values that the result was computed at."""
    params, initial = (json.loads(result.attrs[key]) for key in ("params", "initial"))
    ties, starts, observe, thresholds = (
        json.loads(result.attrs.get(key, "{}"))
        for key in ("tied", "tied_initial", "observe", "peak_threshold")
    )
    values = initial_as_recorded(model, initial, starts)
    texts = {name: text for name, text in values.items() if isinstance(text, str)}
    model = detached(untied(model, values), params)
    new = [name for name in params if (ties or texts) and name not in model.params]
    try:
        model = prepared(model, ties, texts, new, observe or None, thresholds or None, final=False)
    except InputError:  # a Python function is stored as text that is never run
        model = prepared(model, ties, texts, new, final=False)
    if list(initial) != list(model.state) or params.keys() != model.params.keys():
        odd = ({*initial, *params} ^ {*model.state, *model.params}) or {"the order of the states"}
        raise InputError(
            f"{model.name} is not the model of this result, {result.attrs['model']}. They differ "
            f"in {', '.join(sorted(odd))}."
        )
    model = replace(model, name=result.attrs["model"])  # a model's text may hold no name
    return with_values(model, params, {k: v for k, v in initial.items() if k not in starts})
