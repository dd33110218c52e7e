"""Decline or shift? The five models of Ishii (2014, chapter 5) fitted to one series."""

import numpy as np
from scipy.stats import binom

from bayesmort.demography.graduation import AGES, OPEN_AGE
from bayesmort.demography.lee_carter import lee_carter
from bayesmort.demography.lifespan import modal_age
from bayesmort.demography.linear_difference import (
    adult_levels,
    age_at,
    linear_difference,
    location,
    rates_from_ages,
)

MODELS = ("PH", "LC", "HS", "HL", "LD")
ADULT_AGES = AGES[25:OPEN_AGE]
_CRITICAL = 1e-4


def fitted_log_rates(log_rate: np.ndarray) -> np.ndarray:
    """(model, year, adult age).

    A shift model has no value below the levels that all years reach.
    """
    adult = log_rate[:, ADULT_AGES]
    a, b, k, _ = lee_carter(adult)
    fitted = [a + (adult - a).mean(axis=1, keepdims=True), a + k @ b]
    levels = adult_levels(log_rate)
    nu = age_at(levels, log_rate)
    a, b, k, _ = lee_carter(nu)
    f, g = linear_difference(nu, a)
    for ages in (
        a + (nu - a).mean(axis=1, keepdims=True),
        a + k @ b,
        (a + f[:, None]) / (1 - g[:, None]),
    ):
        fitted.append(
            np.where(ages[:, :1] <= ADULT_AGES, rates_from_ages(ages, levels, ADULT_AGES), np.nan)
        )
    return np.array(fitted)


def yearly_change(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The central difference over two years either side, NaN where those are not there."""
    change = np.full(values.shape, np.nan)
    whole = (years[4:] - years[:-4] == 4)[:, None]
    change[2:-2] = np.where(whole, (values[4:] - values[:-4]) / 4, np.nan)
    return change


def improvement_and_age_increase(
    log_rate: np.ndarray, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ρ and τ (year, adult age); τ is that of the level which each age has in that year."""
    levels = adult_levels(log_rate)
    nu = age_at(levels, log_rate)
    tau = [
        np.interp(ADULT_AGES, x, y, np.nan, np.nan)
        for x, y in zip(nu, yearly_change(nu, years), strict=True)
    ]
    return -yearly_change(log_rate[:, ADULT_AGES], years), np.array(tau)


def outside_binomial(fitted: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """1 where the deaths fall outside the model's 99.99% binomial interval, NaN without a fit."""
    people, chance = np.rint(exposure), np.minimum(np.exp(fitted), 1)
    lower, upper = (binom.ppf(q, people, chance) for q in (_CRITICAL / 2, 1 - _CRITICAL / 2))
    return np.where(np.isfinite(fitted) & (people > 0), (deaths < lower) | (deaths > upper), np.nan)


def modal_age_parts(log_rate: np.ndarray) -> dict[str, np.ndarray]:
    """The LD model's modal age by year, and its yearly change split as in section 5.3.1.

    The remainder is what shift and compression leave: the paper's −g′D, and the error of
    taking differences.
    """
    levels = adult_levels(log_rate)
    nu = age_at(levels, log_rate)
    f, g = linear_difference(nu, nu.mean(axis=0))
    fitted = rates_from_ages((nu.mean(axis=0) + f[:, None]) / (1 - g[:, None]), levels, AGES)
    M, S = modal_age(np.exp(fitted[:, : OPEN_AGE + 1])), location(fitted) + 0.5
    shift = np.diff(S)
    compression = np.diff(g) * ((M - S)[1:] + (M - S)[:-1]) / 2
    parts = {
        "change": np.diff(M),
        "shift": shift,
        "compression": compression,
        "remainder": np.diff(M) - shift - compression,
    }
    return {"modal_age_ld": M} | {name: np.append(np.nan, values) for name, values in parts.items()}
