"""Lee-Carter by singular value decomposition, and its variants."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.lee_carter import lee_carter, rotation_weight, ultimate_b
from bayesmort.demography.life_table import close_at, life_expectancy
from bayesmort.errors import InputError, unknown_name
from bayesmort.models.dynamics.index_laws import AR1, Curve, Dynamics, Index
from bayesmort.models.mortality.base import LEAST_YEARS
from bayesmort.models.mortality.classic.reduction import IndexedModel, Past, Reduction
from bayesmort.runtime.limits import whole_number

# b sums to 1 over the ages, so k moves by their number when all log rates move by 1.
K_UNIT = -(OPEN_AGE + 1.0)


@dataclass(frozen=True, kw_only=True)
class LeeCarter(IndexedModel):
    """log m = a + b k (Lee and Carter 1992), with a random walk of uncertain drift and variance.

    A fit's `history` holds `a`, `b`, `k`, and `jump_off`, which projections add to a + b k.

    Parameters
    ----------
    components : int
        The terms of the decomposition, up to 6. Those beyond the first are AR(1).
    jump_off : str
        "observed" starts from the last graduated year (Lee and Miller 2001), and "fitted" from a +
        b k.
    trend_window : int
        Fit the dynamics of k to that many last years only, while a and b use all.
    k : RandomWalk, LocalTrend, AR1 or Curve
        The dynamics of the main index.
    window : int or None
        The most years to fit, counted back from the last. None fits all.
    shocks : sequence of int
        Years, such as 2020 to 2022, that are shown but not fitted.
    sampler : Sampler
        The settings for NUTS.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.LeeCarter(components=2, shocks=[2020, 2021])
    >>> model.name, model.shocks
    ('lc', (2020, 2021))
    """

    components: int = 1
    jump_off: Literal["observed", "fitted"] = "observed"
    trend_window: int | None = None
    baseline_years: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("components", self.components, 1, 6)
        if self.trend_window is not None:
            whole_number("trend_window", self.trend_window, LEAST_YEARS, 1000)
        if self.jump_off not in ("observed", "fitted"):
            raise unknown_name("jump_off", self.jump_off, ("observed", "fitted"))

    @property
    def name(self) -> str:
        return "lc"

    def _indices(self) -> list[Index]:
        return [Index("k", K_UNIT)] + [
            Index(f"k{i + 1}", K_UNIT, trending=False) for i in range(1, self.components)
        ]

    def _dynamics(self) -> list[Dynamics]:
        return [self.k] + [AR1(transitory=False)] * (self.components - 1)

    def _decomposed(self, past: Past) -> tuple[np.ndarray, np.ndarray, Reduction]:
        """Log rates at k = 0 for this jump-off, b, and the reduction to k."""
        log_rate = close_at(past.log_rate, OPEN_AGE)
        recent = log_rate[-self.baseline_years :].mean(axis=0) if self.baseline_years else None
        a, b, k, shares = lee_carter(log_rate, self.components, recent)
        start = log_rate[-1] - k[-1] @ b if self.jump_off == "observed" else a
        by_age = {"a": a, "jump_off": start - a}
        by_age |= {f"b{i + 1}" if i else "b": each for i, each in enumerate(b)}
        if self.trend_window:
            k[past.years <= past.years[-1] - self.trend_window] = np.nan
        explained = ", ".join(f"{share:.1%}" for share in shares)
        notes = [f"The components explain {explained} of the variance ({past.sex})."] * (len(b) > 1)
        return start, b, Reduction(k, lambda paths: start + paths @ b, notes, by_age)

    def _reduce(self, past: Past) -> Reduction:
        return self._decomposed(past)[2]


@dataclass(frozen=True, kw_only=True)
class Komatsu(LeeCarter):
    """Japan's official method of 2002: a from the last two years, and k along a slowing curve.

    Parameters
    ----------
    components, jump_off, trend_window, k, window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.Komatsu(window=30)
    >>> model.name, model.jump_off
    ('komatsu', 'fitted')
    """

    k: Dynamics = Curve(transitory=False)
    jump_off: Literal["observed", "fitted"] = "fitted"
    baseline_years: ClassVar[int | None] = 2

    @property
    def name(self) -> str:
        return "komatsu"


@dataclass(frozen=True, kw_only=True)
class LeeCarterRotation(LeeCarter):
    """LC-ER (Li, Lee and Gerland 2013): b flattens as e0 rises from 80 to 102.

    Each trajectory keeps the e0 that Lee-Carter gives it; only the age pattern changes.

    Parameters
    ----------
    components : int
        Must be 1, as rotation is defined for one component only.
    jump_off, trend_window, k, window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.LeeCarterRotation(trend_window=20)
    >>> model.name
    'lc-er'
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components != 1:
            raise InputError("Rotation is defined for one component only.")

    @property
    def name(self) -> str:
        return "lc-er"

    def _reduce(self, past: Past) -> Reduction:
        a, (b,), plain = self._decomposed(past)
        k = plain.values
        if b[70] <= 0 or b[15:66].mean() <= 0:
            raise InputError(
                "Rotation needs adult mortality that has been falling, and this has not. Use lc."
            )
        start, ultimate = a + k[-1, 0] * b, ultimate_b(b)

        def to_rates(paths: np.ndarray) -> np.ndarray:
            change = paths - k[-1]
            target = life_expectancy(np.exp(start + change * b), past.sex)[..., None]
            rotated = b + rotation_weight(target) * (ultimate - b)

            def miss(step: np.ndarray) -> np.ndarray:
                return life_expectancy(np.exp(start + step * rotated), past.sex)[..., None] - target

            for _ in range(4):  # Newton's method; e0 is nearly linear in k
                gap = miss(change)
                slope = np.minimum(miss(change + 0.5) - gap, -1e-3) / 0.5
                change = change - gap / slope
            return start + change * rotated

        return replace(plain, to_rates=to_rates)
