"""The search for every equilibrium, which continuation seeds from."""

from jaxid.dynamics.roots import find_all

__all__ = ["find_all"]
