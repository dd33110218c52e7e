"""`gaussian_likelihood` for many series, eight at a time."""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.accelerators.kernels import LAYOUT_COLUMNS, Likelihood, compiled, shaped
from bayesmort.inference.accelerators.kernels.lanes import WIDTH, repeated
from bayesmort.inference.accelerators.likelihoods.gaussian_likelihood import (
    Arrays,
    arrays_at,
    in_groups,
    zeros_like,
)


@compiled
def accumulate(x: Arrays, noise: np.ndarray, out: Arrays) -> float:
    return in_groups(repeated(0.0), WIDTH, x, noise, out)


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    out = zeros_like(inputs[:7])
    return (accumulate(inputs[:7], inputs[7], out),) + out


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (8, LAYOUT_COLUMNS))
    noise = shaped(fixed, at[7], (at[7, 2], at[7, 3], at[7, 4], at[7, 5]))
    return accumulate(arrays_at(values, at), noise, arrays_at(derivatives, at))


LIKELIHOOD = Likelihood(log_likelihood, _entry)
