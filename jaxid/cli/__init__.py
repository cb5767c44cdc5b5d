"""Sweep files and commands. No science.

`jaxid --help` imports every module in `commands`, so those import JAX, xarray, Matplotlib and
Pydantic, and the modules here that need them, only inside their functions.
"""

from jaxid.cli.app import main

__all__ = ["main"]
