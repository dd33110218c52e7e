"""Lets one formula serve PyTensor, for the sampler, and NumPy, for everything after it."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt", "where", "stack")},
    sigmoid=special.expit,
    erfc=special.erfc,
)


def normal_cdf(z: Any, xp: Any) -> Any:
    return xp.erfc(-z / np.sqrt(2)) / 2
