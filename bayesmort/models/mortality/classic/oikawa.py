"""Oikawa's (2006) model of improvement by birth cohort."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayesmort.demography.graduation import AGES, OPEN_AGE, observed_rates
from bayesmort.demography.life_table import close_at
from bayesmort.errors import InputError, spans
from bayesmort.models.dynamics.index_laws import Index
from bayesmort.models.mortality.classic.reduction import IndexedModel, Past, Reduction
from bayesmort.runtime.limits import whole_number

# Cohorts younger than this at the jump-off share one improvement, as do all that are yet unborn.
_YOUNG, _OLDEST = 25, 100


@dataclass(frozen=True, kw_only=True)
class Oikawa(IndexedModel):
    """Yearly improvements, arranged by year of birth, are reduced to `components` by SVD.

    Each cohort keeps its own pace as it ages. The paper fits 11 years, and so does the default.

    Parameters
    ----------
    components : int
        The terms of the decomposition that are kept.
    k, window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.Oikawa(components=3)
    >>> model.name, model.window
    ('oikawa', 11)
    """

    components: int = 4
    window: int | None = 11

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("components", self.components, 1, 6)

    @property
    def name(self) -> str:
        return "oikawa"

    def _indices(self) -> list[Index]:
        return [
            Index("k" if i == 0 else f"k{i + 1}", -1, trending=i == 0)
            for i in range(self.components)
        ]

    def _reduce(self, past: Past) -> Reduction:
        steps = len(past.years) - 1
        if (np.diff(past.years) > 1).any() or steps > 60:
            raise InputError(
                f"The cohort model needs at most 61 years without a gap, not {spans(past.years)}."
            )
        change = np.diff(np.log(observed_rates(past.deaths, past.exposure, 0.5)), axis=0)
        # Cohorts alive in every year, named by their age in the last.
        cohorts = np.arange(steps - 1, _OLDEST + 1)
        table = np.array([change[t, cohorts - (steps - 1 - t)] for t in range(steps)])
        u, singular, v = np.linalg.svd(table, full_matrices=False)
        scale = np.where(v.sum(axis=1) < 0, -1, 1)[: self.components] * np.sqrt(len(cohorts))
        loading = uniform_filter1d(v[: self.components] * scale[:, None], 5, axis=1, mode="nearest")
        young = cohorts < max(_YOUNG, cohorts[0] + 5)
        loading[:, young] = loading[:, young].mean(axis=1, keepdims=True)
        values = np.cumsum(
            np.vstack([0 * scale, (u * singular)[:, : self.components] / scale]), axis=0
        )

        def to_rates(paths: np.ndarray) -> np.ndarray:
            yearly = np.diff(paths - values[-1], axis=1, prepend=0)
            cohort = np.clip(AGES - np.arange(1, paths.shape[1] + 1)[:, None], cohorts[0], _OLDEST)
            improvement = np.einsum("nti,itx->ntx", yearly, loading[:, cohort - cohorts[0]])
            return close_at(past.log_rate[-1] + np.cumsum(improvement, axis=1), OPEN_AGE)

        return Reduction(values, to_rates)
