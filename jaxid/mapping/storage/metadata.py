"""A store's root `zarr.json`, which holds its attributes and a copy of each array's metadata."""

import json
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from zarr.core.group import GroupMetadata

from jaxid.files import atomic_write
from jaxid.mapping.storage.identity import RECORDED

# Our own files lie inside an array's folder, where no Zarr reader lists them.
PRIVATE = "reason/.jaxid"
ROOT, SPARE = "zarr.json", f"{PRIVATE}/root.json"
Document = dict[str, Any]


def _document(file: Path) -> Document:
    """Empty if the file is missing or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        if isinstance(found := json.loads(file.read_bytes()), dict) and "node_type" in found:
            return found
    return {}


def _group(file: Path) -> Document:
    """Empty unless it is the root of a store of ours, and Zarr can read it."""
    try:
        attrs = GroupMetadata.from_dict(_document(file)).attributes
        for key in RECORDED if "fingerprint" in attrs else ():
            json.loads(attrs[key])
    except ValueError, TypeError, KeyError, AssertionError:
        return {}
    return _document(file) if "format_version" in attrs else {}


def _listed(root: Document) -> dict[str, Document]:
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def _own(path: Path) -> dict[str, Document]:
    """The metadata in each array's folder."""
    found = {file.parent.name: _document(file) for file in sorted(path.glob(f"*/{ROOT}"))}
    return {name: array for name, array in found.items() if array}


def recovered(path: Path) -> tuple[Document, dict[str, Document]]:
    """The attributes, and each array's metadata, from whichever copy is whole. Empty if none is."""
    root, spare = _group(path / ROOT), _group(path / SPARE)
    if not (attrs := (root or spare).get("attributes", {})):
        return {}, {}
    return attrs, _listed(root) or _listed(spare) or _own(path)


def has_root(path: Path) -> bool:
    return bool(_group(path / ROOT))


def is_foreign(path: Path) -> bool:
    """Whether the root is in order, and has attributes, but not ours."""
    attrs = _document(path / ROOT).get("attributes")
    return bool(attrs) and "format_version" not in str(attrs)


def is_consolidated(path: Path) -> bool:
    return bool(_listed(_group(path / ROOT)))


def damaged_copies(path: Path) -> list[str]:
    """The arrays whose own metadata is not what the root lists."""
    own = _own(path)
    return [name for name, array in recovered(path)[1].items() if not _same(own.get(name), array)]


def _same(own: Document | None, listed: Document) -> bool:
    """In all but attributes, which anyone may add to."""
    keys = ("shape", "data_type", "chunk_grid", "codecs", "fill_value", "dimension_names")
    return own is not None and all(own.get(key) == listed.get(key) for key in keys)


def mend(path: Path) -> None:
    """Write again any metadata of a locked store that is missing or damaged."""
    attrs, arrays = recovered(path)
    for name in damaged_copies(path):
        _write(path / name / ROOT, arrays[name])
    if not is_consolidated(path) or _document(path / SPARE) != _document(path / ROOT):
        _write_root(path, attrs, arrays)


def publish(
    path: Path,
    attrs: Mapping[Hashable, object],
    changed: Collection[Hashable],
    removed: Collection[str] = (),
) -> None:
    """Add attributes, and list the `changed` arrays, in one step that a kill cannot split."""
    before, arrays = recovered(path)
    arrays |= {str(name): _document(path / str(name) / ROOT) for name in changed}
    plain = {str(name): np.asarray(value).tolist() for name, value in attrs.items()}
    _write_root(path, before | plain, {k: v for k, v in arrays.items() if k not in removed})


def _write_root(path: Path, attrs: Document, arrays: Mapping[str, Document]) -> None:
    listing = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(arrays.items()))}
    root = {"attributes": attrs, "zarr_format": 3, "node_type": "group"}
    for name in (ROOT, SPARE):
        _write(path / name, root | {"consolidated_metadata": listing})


def _write(file: Path, document: Document) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(file) as draft:
        draft.write_text(json.dumps(document, indent=2), encoding="utf-8")
