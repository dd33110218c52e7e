"""The change of age axis in the age-shifting model (Ishii 2008, section 3)."""

import numpy as np

from bayesmort.demography.graduation import AGES
from bayesmort.demography.laws import fit_rates

_UNMOVED, _FULLY_MOVED = 25, 50


def shifting_logistic(deaths: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The location S and slope β of Bongaarts's logistic in each year, from age 25."""
    ages = AGES[_UNMOVED : deaths.shape[1] - 1]
    fits = [
        fit_rates("shifting_logistic", ages, D[ages], E[ages])
        for D, E in zip(deaths, exposure, strict=True)
    ]
    alpha, beta = (np.array([fit[name] for fit in fits]) for name in ("a", "b"))
    return -np.log(alpha) / beta - 0.5, beta  # the laws are in exact age, and rates at its middle


def knots(S0: float, S: float, slope_ratio: float) -> tuple[list[float], list[float]]:
    """Corners of the piecewise linear map from base-year ages to those of another year.

    `slope_ratio` is the base year's β over the other's.
    """
    moved = max(slope_ratio * (_FULLY_MOVED - S0) + S, _UNMOVED + 1)
    return [0, _UNMOVED, _FULLY_MOVED, S0, S0 + 200], [0, _UNMOVED, moved, S, S + 200]
