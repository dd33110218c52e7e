"""Pandemics yet to come, like those of the last century."""

import numpy as np

from bayesmort.models.dynamics.episode import FADING

# The rise of young and of old log mortality in the worst year of the pandemics of 1918, 1957, 1968
# and 2020: medians over countries, from diagnostics/results/past_pandemics.csv.
_PAST_PANDEMICS = np.array([[0.46, 0.0], [0.06, 0.0], [0.04, 0.04], [0.07, 0.09]])
_YEARLY_CHANCE = len(_PAST_PANDEMICS) / 100


def future_pandemics(
    rng: np.random.Generator, populations: int, draws: int, years: int
) -> np.ndarray:
    """The rise of young and old log mortality, (population, draw, year, 2).

    One strikes all populations at once, each by a half to one and a half of its usual size.
    """
    fading_rng, timing_rng, size_rng = rng.spawn(3)
    fading = FADING.draw(fading_rng, draws)[:, None]
    which = (timing_rng.random((years, draws)) / _YEARLY_CHANCE * len(_PAST_PANDEMICS)).astype(int)
    usual = np.vstack([_PAST_PANDEMICS, [0, 0]])[np.minimum(which, len(_PAST_PANDEMICS))]
    rise = usual[:, None] * size_rng.uniform(0.5, 1.5, (years, populations, draws, 1))
    for year in range(1, years):
        rise[year] += fading * rise[year - 1]
    return np.moveaxis(rise, 0, 2)
