"""Keeping BLAS to one thread. With small matrices its threads mostly wait for one another."""

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  # SciPy loads a BLAS of its own, which must be found too
from threadpoolctl import ThreadpoolController

# Looking for the libraries takes longer than a small fit.
_libraries = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    return _libraries().limit(limits=1, user_api="blas")
