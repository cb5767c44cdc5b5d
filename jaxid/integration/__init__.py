"""Following orbits and their tangent vectors, and what is recorded of them. No verdicts."""
