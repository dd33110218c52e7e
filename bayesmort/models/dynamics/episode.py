"""Shocks that strike in known years, as a pandemic's do, and then fade."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.inference.priors import Beta

# The share of a shock that is left a year later: anything from next to none to nearly all.
FADING = Beta(3, 3)


@dataclass(frozen=True)
class Episode:
    """In each `struck` year a new shock arrives, and `persistence` of the total is left a year on.

    Years count from the first of the panel's last `past`. A shock has a part for each series, of
    covariance `own` (series, index, index), and one for all, of covariance `shared`. Its
    `mean` is by index.
    """

    struck: np.ndarray
    past: int
    persistence: Any
    own: Any
    shared: Any
    mean: np.ndarray

    @classmethod
    def of(cls, struck: Sequence[int], years: np.ndarray, *law: Any) -> "Episode":
        first = max(min(struck), years[0])
        return cls(np.array(struck) - first, int(years[-1] - first + 1), *law)

    def response(self, years: int, xp: Any, before: int = 0) -> Any:
        """(..., year, struck): what is left of a shock of 1, starting `before` years early."""
        since = np.arange(-before, years, dtype=float)[:, None] - self.struck
        fading = xp.log(self.persistence)[..., None, None]
        return xp.exp(np.maximum(since, 0) * fading) * (1.0 * (since >= 0))

    def past_mean(self, years: int, xp: Any) -> Any:
        """(..., 1, year, index), over all the panel's `years`."""
        left = self.response(self.past, xp, years - self.past).sum(axis=-1)
        return left[..., None, :, None] * self.mean

    def by_years(self, years: int, xp: Any) -> Any:
        """(..., year, past year): the covariance between them, for shocks of variance 1."""
        later, past = self.response(years, xp), self.response(self.past, xp)
        return (later[..., :, None, :] * past[..., None, :, :]).sum(axis=-1)

    def filtered_by_years(self, weights: Any, years: int, terms: int, xp: Any) -> Any:
        """The same among the past years, once `whitening_weights` have filtered each."""
        rows = min(self.past, years - 1)
        response = self.response(self.past, xp, rows + terms - 1 - self.past)
        lagged = response[..., np.arange(rows)[:, None] + terms - 1 - np.arange(terms), :]
        filtered = (weights[..., -rows:, :, None] * lagged).sum(axis=-2)
        return (filtered[..., :, None, :] * filtered[..., None, :, :]).sum(axis=-1)

    def expected(self, weights: np.ndarray, ahead: int) -> np.ndarray:
        """What a past with these weights (draw, series, year, index) adds to the years ahead."""
        carried = self.by_years(self.past + ahead, np)[:, None, self.past :]
        own = carried @ weights[:, :, -self.past :]
        return own @ self.own + own.sum(axis=1, keepdims=True) @ self.shared[:, None]
