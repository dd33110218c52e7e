"""bayesLife's model of the gap between the sexes: a regression, and at high levels a walk."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from scipy.stats import t as student

from bayesmort.models.mortality.life_expectancy.series import Periods

TERMS = ("intercept", "first_e0", "gap", "e0", "e0_over_75", "scale", "nu", "walk_sd")
_WALK_FITTED_FROM, _WALK_FROM, _WIDEST = 83, 86, 18.0
_FEWEST_STEPS = 5


def _regressors(periods: Periods, gap: np.ndarray, female: np.ndarray) -> np.ndarray:
    """The population is the last axis of `gap`, and of the next period's `female` e0."""
    first = periods.female[np.arange(len(periods.gap)), np.isfinite(periods.gap).argmax(axis=1)]
    return np.stack(np.broadcast_arrays(1, first, gap, female, np.maximum(female - 75, 0)), axis=-1)


def maximum_likelihood(periods: Periods) -> np.ndarray:
    """The values of TERMS. With too few steps at high levels, the walk takes those of all."""
    gap, female, observed = periods.gap.T, periods.female.T[1:], periods.observed.T
    high = observed & (female > _WALK_FITTED_FROM)
    low = observed & ~high if (observed & ~high).sum() > len(TERMS) else observed
    x, y = _regressors(periods, gap[:-1], female)[low], gap[1:][low]
    # In units that make the regressors orthonormal, and without any that the data leave constant.
    left, strength, right = np.linalg.svd(x, full_matrices=False)
    kept = strength > 1e-8 * strength[0]
    basis, back = left[:, kept], right[kept].T / strength[kept]

    def misfit(v: np.ndarray) -> float:
        return -student.logpdf(y - basis @ v[2:], np.exp(v[1]), scale=np.exp(v[0])).sum()

    bounds = [(-5, 3), (0, 5)] + [(None, None)] * basis.shape[1]
    best = minimize(misfit, [-1, 1, *basis.T @ y], bounds=bounds, tol=1e-12).x
    steps = np.diff(gap, axis=0)[high if high.sum() >= _FEWEST_STEPS else observed]
    return np.array([*back @ best[2:], *np.exp(best[:2]), np.sqrt(np.mean(steps**2))])


def next_gap(
    values: np.ndarray, periods: Periods, gap: np.ndarray, female: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """It stays under 18, and over 0 or a last gap that is less. `z` is standard normal."""
    scale, nu, walk_sd = values[-3:]
    least, share, found = np.minimum(gap, 0), ndtr(z), np.empty(gap.shape)
    walks = female > _WALK_FROM
    centre = np.where(walks, gap, _regressors(periods, gap, female) @ values[:-3])
    laws = (
        (walks, walk_sd, ndtr, ndtri),
        (~walks, scale, lambda x: stdtr(nu, x), lambda q: stdtrit(nu, q)),
    )
    for at, sd, cdf, quantile in laws:
        low, high = (cdf((bound - centre[at]) / sd) for bound in (least[at], _WIDEST))
        found[at] = centre[at] + sd * quantile(low + (high - low) * share[at])
    return np.clip(found, least, _WIDEST)
