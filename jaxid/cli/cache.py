"""Keeping compiled models between commands. The library leaves JAX's settings alone."""

import os
import sys
from pathlib import Path

import jax

from jaxid.errors import InputError
from jaxid.files import check_writable


def enable_cache() -> Path | None:
    """Turn on JAX's persistent cache and give its folder, or None if that cannot be written."""
    try:
        folder = _folder()
        # JAX runs the code it finds there, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(folder / "probe")
    except (OSError, RuntimeError, InputError):  # RuntimeError: there is no home folder
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder


def _folder() -> Path:
    if chosen := os.environ.get("JAXID_CACHE_DIR"):
        return Path(chosen).expanduser().absolute()
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if os.path.isabs(base := os.environ.get(variable, "")):
        return Path(base, "jaxid")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxid"
