"""One adaptive step: the solvers, their error control, and the jumps that they must not miss."""
