"""The age-shifting model of Japan's official projection of 2006."""

from dataclasses import dataclass

import numpy as np

from bayesmort.demography.age_shifting import knots, shifting_logistic
from bayesmort.demography.decomposition import BASELINE_YEARS
from bayesmort.demography.graduation import AGES, OPEN_AGE
from bayesmort.demography.lee_carter import lee_carter
from bayesmort.demography.life_table import close_at
from bayesmort.models.dynamics.index_laws import Curve, Dynamics, Index, Regression
from bayesmort.models.mortality.classic.lee_carter import K_UNIT
from bayesmort.models.mortality.classic.reduction import IndexedModel, Past, Reduction


@dataclass(frozen=True, kw_only=True)
class AgeShifting(IndexedModel):
    """Lee-Carter on an age axis that shifts with a logistic curve's location S (Ishii 2008).

    Parameters
    ----------
    S : Regression, RandomWalk, LocalTrend, AR1 or Curve
        The dynamics of the shift. By default it is a straight line in k.
    k, window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.AgeShifting(S=bm.RandomWalk())
    >>> model.name
    'age-shifting'
    """

    k: Dynamics = Curve()
    S: Dynamics = Regression()

    @property
    def name(self) -> str:
        return "age-shifting"

    def _indices(self) -> list[Index]:
        return [Index("k", K_UNIT), Index("S", 10)]

    def _dynamics(self) -> list[Dynamics]:
        return [self.k, self.S]

    def _reduce(self, past: Past) -> Reduction:
        S, beta = shifting_logistic(past.deaths, past.exposure)
        shifted = np.array(
            [
                np.interp(np.interp(AGES, *knots(S[-1], S[t], beta[-1] / beta[t])), AGES, row)
                for t, row in enumerate(past.log_rate)
            ]
        )
        a, b, k, _ = lee_carter(shifted, a=shifted[-BASELINE_YEARS:].mean(axis=0))
        slope_ratio = beta[-1] / beta[-BASELINE_YEARS:].mean()

        def to_rates(paths: np.ndarray) -> np.ndarray:
            log_rate = a + paths[..., :1] * b
            for at in np.ndindex(paths.shape[:2]):
                base_ages = np.interp(AGES, *knots(S[-1], paths[at][1], slope_ratio)[::-1])
                log_rate[at] = np.interp(base_ages, AGES, log_rate[at])
            return close_at(log_rate, OPEN_AGE)

        return Reduction(np.column_stack([k, S]), to_rates)
