"""Truncated normal parameters of a hierarchy, sampled without bounds.

The sampler sees an unbounded `u`, which the quantile function of a truncated logistic distribution
maps between the bounds. That is close to non-centring, and needs no inverse error function. The
density of `u` is the truncated normal's times the derivative of the map, so the prior is exact.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from bayesmort.models.hierarchy.arrays import normal_cdf

LOGISTIC_SCALE = 0.6  # of the logistic distribution that is closest to a standard normal


def to_interval(u: Any, centre: Any, sd: Any, upper: Any, xp: Any) -> tuple[Any, Any]:
    """A value between 0 and `upper`, and its derivative in `u`."""
    scale = LOGISTIC_SCALE * sd
    low, high = xp.sigmoid(-centre / scale), xp.sigmoid((upper - centre) / scale)
    share = xp.sigmoid(u)
    part = (high - low) * share
    quantile = low + part
    rest = 1 - quantile
    return centre + scale * xp.log(quantile / rest), scale * part * (1 - share) / (quantile * rest)


def from_interval(value: Any, centre: Any, sd: Any, upper: Any) -> np.ndarray:
    """The `u` that `to_interval` maps to this value."""
    low, at, high = (expit((x - centre) / (LOGISTIC_SCALE * sd)) for x in (0, value, upper))
    return logit((at - low) / (high - low))


def log_prior_of_u(
    value: Any, derivative: Any, mean: Any, sd: Any, bounds: tuple[float, float], xp: Any
) -> Any:
    """The log density of `u`, if the value that it maps to is a normal within `bounds`."""
    mass = normal_cdf((bounds[1] - mean) / sd, xp) - normal_cdf((bounds[0] - mean) / sd, xp)
    return xp.log(derivative / (sd * mass)) - ((value - mean) / sd) ** 2 / 2 - np.log(2 * np.pi) / 2


def truncated_normal(z: Any, mean: Any, sd: Any, lower: Any, upper: Any) -> np.ndarray:
    """The truncated normal's value at the quantile of a standard normal `z`."""
    low, high = ndtr((lower - mean) / sd), ndtr((upper - mean) / sd)
    return mean + sd * ndtri(low + (high - low) * ndtr(z))
