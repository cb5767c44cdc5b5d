"""Loop analysis: what the signs of a Jacobian say of stability and of press responses."""

from jaxid.loops.analysis import Analysis, analyze, family
from jaxid.loops.chains import chain
from jaxid.loops.modification import compare
from jaxid.loops.symbolic import strength

__all__ = ["Analysis", "analyze", "chain", "compare", "family", "strength"]
