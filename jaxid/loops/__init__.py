"""Loop analysis: what the signs of a Jacobian say of stability and of press responses."""

from jaxid.errors import with_keyword_hints
from jaxid.loops.analysis import Analysis, analyze, family
from jaxid.loops.chains import chain
from jaxid.loops.modification import compare
from jaxid.loops.symbolic import strength

__all__ = ["Analysis", "analyze", "chain", "compare", "family", "strength"]

analyze = with_keyword_hints(analyze, __name__)
chain = with_keyword_hints(chain, __name__)
compare = with_keyword_hints(compare, __name__)
family = with_keyword_hints(family, __name__)
strength = with_keyword_hints(strength, __name__)
