"""From five-year paths to the years or periods of the data."""

import numpy as np

from bayesmort.data.calendar import line_weights
from bayesmort.demography.level_curves import LEVELS
from bayesmort.models.hierarchy.shocks import Streams
from bayesmort.models.mortality.life_expectancy.series import GAP_SHARE, PERIOD, Series


def by_sex_and_year(
    series: Series,
    paths: np.ndarray,
    first_scale: np.ndarray,
    persistence: np.ndarray,
    streams: Streams,
    years: np.ndarray,
) -> np.ndarray:
    """e0 (population, sex, draw, year) from `paths` (period, level or gap, draw, population).

    They start with the last period of the data, and `first_scale` is that of their first step.
    `persistence` is, for each draw, how much of a crisis is left after five years.
    """
    e0 = np.empty((len(series.e0), len(series.sexes), streams.draws, len(years)), np.float32)
    for i in range(len(e0)):
        own = np.moveaxis(paths[..., i], 0, -1)
        level, gap = _yearly(series, i, own, first_scale[..., i], persistence, streams, years)
        e0[i] = [level + GAP_SHARE[sex] * gap for sex in series.sexes]
    return np.clip(e0, LEVELS[0], LEVELS[-1], out=e0)


def _yearly(
    series: Series,
    i: int,
    paths: np.ndarray,
    first_scale: np.ndarray,
    persistence: np.ndarray,
    streams: Streams,
    years: np.ndarray,
) -> np.ndarray:
    """One population's level and gap (2, draw, year), from their periods (2, draw, period)."""
    middles = series.periods.middle[i] + PERIOD * np.arange(paths.shape[-1])
    observed, last = series.level_and_gap[:, i], series.last[i]
    later = np.append(series.years[last:], years)
    line = paths @ line_weights(later, middles).T
    if series.step == 1:
        noise = series.noise(i)[:, None]
        # The last year is off the line by its noise, which is gone at once, and by what fades.
        unsure = (first_scale * (later[0] - middles[0]) / PERIOD) ** 2
        fading = unsure / (unsure + noise**2) * (observed[:, last, None] - line[..., 0])
        left = persistence[:, None] ** ((later - later[0]) / PERIOD)
        line += fading[..., None] * left
        draws = streams.own(i, "yearly").standard_normal((len(years), *line.shape[:2]))
        line[..., -len(years) :] += noise[..., None] * np.moveaxis(draws, 0, -1)
    seen = np.flatnonzero(np.isfinite(observed[0]))[-1]
    if seen > last:
        left = _left_to_pass(
            series, series.years[seen], later, streams.own(i, "crisis"), streams.draws
        )
        line += (observed[:, seen, None] - line[..., seen - last])[..., None] * left
    return line[..., -len(years) :]


def _left_to_pass(
    series: Series, end: int, years: np.ndarray, rng: np.random.Generator, draws: int
) -> np.ndarray:
    """The share that is left in `years` of the shock or crisis in which a series ends."""
    after = end + series.step * np.arange(len(series.shocks) + 1)
    if (ordinary := after[~series.in_shock(after)][0]) > end:
        return np.interp(years, [end, ordinary], [1, 0])
    # An earthquake is over in a year and a war may last for ten, and e0 does not say which it is.
    return rng.random((draws, 1)) ** np.maximum(years - end, 0)
