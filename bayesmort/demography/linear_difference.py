"""The inverse of the log mortality curve, and Ishii's linear difference (LD) model of it."""

import numpy as np

LEVEL_STEP = 0.01
_ADULT_FROM = 25


def age_at(levels: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
    """ν(y): the adult age at which each row of log rates (ages from 0) last passes each level."""
    rising = np.minimum.accumulate(log_rate[:, : _ADULT_FROM - 1 : -1], axis=1)[:, ::-1]
    ages = np.arange(_ADULT_FROM, log_rate.shape[1])
    return np.array([np.interp(levels, row, ages) for row in rising])


def location(log_rate: np.ndarray) -> np.ndarray:
    """S: the age at which the rate is 0.5."""
    return age_at(np.log([0.5]), log_rate)[:, 0]


def level_grid(lowest: float, highest: float) -> np.ndarray:
    return np.arange(np.ceil(lowest / LEVEL_STEP), np.floor(highest / LEVEL_STEP) + 1) * LEVEL_STEP


def old_age_levels(log_rate: np.ndarray) -> np.ndarray:
    """From the least log rate at 60 to the greatest at 120, the range used for projection."""
    return level_grid(log_rate[:, 60].min(), min(log_rate[:, 120].max(), log_rate[:, -1].min()))


def adult_levels(log_rate: np.ndarray, first_age: int = _ADULT_FROM) -> np.ndarray:
    """The levels that every year reaches above `first_age`, the range used to compare models."""
    return level_grid(log_rate[:, first_age:].min(axis=1).max(), log_rate[:, -1].min())


def linear_difference(
    nu: np.ndarray, baseline: np.ndarray, modified: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """f and g of ν − a = f + g ν, by least squares in each year (row).

    The modified method puts the fitted ν back in as the regressor until it settles.
    """
    change, regressor = nu - baseline, nu
    for _ in range(500 if modified else 1):
        centred = regressor - regressor.mean(axis=1, keepdims=True)
        g = (centred * change).sum(axis=1) / (centred**2).sum(axis=1)
        f = change.mean(axis=1) - g * regressor.mean(axis=1)
        previous, regressor = regressor, baseline + f[:, None] + g[:, None] * regressor
        if np.abs(regressor - previous).max() < 1e-9:
            break
    return f, g


def rates_from_ages(nu: np.ndarray, levels: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Log rates at `ages` from curves ν(y), continued in a straight line below the lowest level."""
    rows = np.maximum.accumulate(nu.reshape(-1, nu.shape[-1]), axis=1)
    reach = min(len(levels) - 1, max(1, int(1 / (levels[1] - levels[0]))))
    slope = (levels[reach] - levels[0]) / np.maximum(rows[:, reach] - rows[:, 0], 1)
    inside = np.array([np.interp(ages, row, levels) for row in rows])
    below = slope[:, None] * np.minimum(ages - rows[:, :1], 0)
    return (inside + below).reshape(*nu.shape[:-1], len(ages))
