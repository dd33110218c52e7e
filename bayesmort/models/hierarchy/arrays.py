"""Lets one formula serve PyTensor, for the sampler, and NumPy, for everything after it.

`logistic` is for compiled kernels.
"""

from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from scipy import special

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt", "where", "stack")},
    sigmoid=special.expit,
    erfc=special.erfc,
)


@numba.njit(inline="always")
def logistic(x: float) -> float:
    """With exp(x) as exp(x / 256) squared eight times, which unlike a call can be vectorised."""
    t = min(max(-x, -40.0), 40.0) / 256
    e = 1 + t * (
        1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t / 5040)))))
    )
    for _ in range(8):
        e *= e
    return 1 / (1 + e)


def normal_cdf(z: Any, xp: Any) -> Any:
    return xp.erfc(-z / np.sqrt(2)) / 2
