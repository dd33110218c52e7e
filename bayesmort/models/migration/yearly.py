"""Single years from five-year rates."""

import numpy as np

from bayesmort.data.calendar import PERIOD, line_weights

# The share of a year's departure from its period that is left a year later: an assumption.
_PERSISTENCE = 0.5
_RECENT_PERIODS = 6


def by_year(past: np.ndarray, periods: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One population's years (draw, year), whose means over five are `periods` (draw, period).

    They follow a line through the periods, and stray from it as the years of `past` did.
    """
    count = min(len(past) // PERIOD, _RECENT_PERIODS)
    recent = past[-count * PERIOD :].reshape(count, PERIOD)
    strayed = (recent - recent.mean(axis=1, keepdims=True)).ravel()
    draws, steps = periods.shape
    known = np.column_stack([np.full(draws, recent[-1].mean()), periods])
    at = (np.arange(steps * PERIOD) + 1 + PERIOD // 2) / PERIOD
    years = known @ line_weights(at, range(steps + 1)).T
    departure = np.full(draws, strayed[-1])
    for t in range(steps * PERIOD):
        shock = rng.choice(np.append(strayed, -strayed), draws)
        departure = _PERSISTENCE * departure + shock
        years[:, t] += departure
    grouped = years.reshape(draws, steps, PERIOD)
    return (grouped + (periods - grouped.mean(axis=-1))[..., None]).reshape(draws, -1)
