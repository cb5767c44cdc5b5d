"""Results in, pictures out. Nothing here computes dynamics or imports JAX."""

from jaxid.plotting.figures import plot

__all__ = ["plot"]
