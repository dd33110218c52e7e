"""Lets one formula serve PyTensor, for the sampler, and NumPy, for everything after it."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt", "where", "stack")},
    maximum=np.maximum,
    sigmoid=special.expit,
    erfc=special.erfc,
)


def normal_cdf(z: Any, xp: Any) -> Any:
    return xp.erfc(-z / np.sqrt(2)) / 2


def soft_clip(value: Any, limit: Any, xp: Any) -> Any:
    """Nearly the value where that is small, and never beyond ±limit."""
    return value / xp.sqrt(1 + (value / limit) ** 2)
