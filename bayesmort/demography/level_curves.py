"""A population's death rates as a function of its life expectancy, by the TVF engine.

A curve moves along a field that depends on its level: the shift of old ages and the decline of
young ones that countries at that level have lately shown. Curves are log rates at ages 0 to 150.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import log_expit, logit

from bayesmort.demography.engine import OLD_START, YOUNG_END, run_tvf
from bayesmort.demography.graduation import AGES, OPEN_AGE
from bayesmort.demography.life_table import close_at, infant_years_lived, life_expectancy
from bayesmort.runtime.caches import cached

# The levels of e0 at which a field is estimated, and those at which curves are tabulated.
FIELD_LEVELS = np.arange(35.0, 91, 5)
LEVELS = np.arange(5, 130.1, 0.25)
RISING_FROM = 50
_LEAST_RISE = 1e-3
_NEIGHBOURHOOD = 4.0
_SHIFTED_AGES, _LAST_FREE_AGE = slice(70, 90), 55
_STRIDE, _MOST_STRIDES = 2.5, 120
# Years of e0 over which a curve loses half of what set it apart from the typical one.
_HALF_LIFE = 20.0


def ungrouped(rate: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Curves (n, age) that reproduce positive rates (n, group). The last group is open."""
    member = (ages[:, None] <= AGES) & (np.append(ages[1:], len(AGES))[:, None] > AGES)
    centre = ages + np.minimum((member.sum(axis=1) - 1) / 2, 5)
    # Rates over 100 are seldom observed, and some tables put them above any logistic curve.
    used = ages < 100
    member, centre, rate = member[used], centre[used], np.minimum(rate[:, used], 0.8)
    level = logit(rate)
    for _ in range(12):
        slope = (level[:, -1] - level[:, -3]) / (centre[-1] - centre[-3])
        beyond = np.clip(slope, 0.06, 0.18)[:, None] * np.maximum(AGES - centre[-1], 0)
        inside = PchipInterpolator(centre, level, axis=1)(np.minimum(AGES, centre[-1]))
        curve = log_expit(inside + beyond)
        m = np.exp(curve)
        people = np.exp(m / 2 - np.cumsum(m, axis=1))
        level += np.log(rate * (people @ member.T) / ((people * m) @ member.T))
    return curve


def expectancy(curves: np.ndarray, sex: str) -> np.ndarray:
    return life_expectancy(np.exp(curves), sex)


def _rising(curves: np.ndarray) -> np.ndarray:
    ramp = _LEAST_RISE * np.arange(curves.shape[-1] - RISING_FROM)
    old = np.maximum.accumulate(curves[..., RISING_FROM:] - ramp, axis=-1) + ramp
    return np.concatenate([curves[..., :RISING_FROM], old], axis=-1)


def interpolated(x: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`rows`, which belong to the rising values `known`, at `x`; constant beyond the ends."""
    position = np.interp(x, known, np.arange(len(known)))
    below = np.minimum(position.astype(int), max(len(known) - 2, 0))
    above = np.minimum(below + 1, len(known) - 1)
    return rows[below] + (position - below)[..., None] * (rows[above] - rows[below])


def _nearness(e0: np.ndarray) -> np.ndarray:
    """Weights (level, curve). A level beyond the bulk of the data takes those of its edge."""
    levels = np.clip(FIELD_LEVELS, *np.quantile(e0, [0.02, 0.98]))
    weight = np.exp(-0.5 * ((levels[:, None] - e0) / _NEIGHBOURHOOD) ** 2)
    return weight / weight.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Field:
    """For one sex, at each of FIELD_LEVELS: the typical curve, and what a year of e0 does.

    `decline` is the engine's b(x), and `shift` the years by which old ages move.
    """

    sex: str
    typical: np.ndarray
    decline: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray, sex: str) -> "Field":
        """From pairs of curves (pair, age) of one population, some years apart."""
        start, end = expectancy(before, sex), expectancy(after, sex)
        # A fall in e0 has the pattern of its war or epidemic, not that of progress in reverse.
        gained = end > start
        weight = _nearness((start + end)[gained] / 2)
        change = weight @ (after - before)[gained] / (weight @ (end - start)[gained])[:, None]
        slope = np.gradient(weight @ (after + before)[gained] / 2, axis=1)
        shift = -change[:, _SHIFTED_AGES].sum(axis=1) / slope[:, _SHIFTED_AGES].sum(axis=1)
        shift = np.maximum(shift, 0)
        young = np.minimum(AGES, _LAST_FREE_AGE)
        w = np.clip((young - YOUNG_END) / (OLD_START - YOUNG_END), 0, 1)
        decline = -(change[:, young] + w * shift[:, None] * slope[:, young]) / (1 - w)
        return cls(sex, _nearness(end) @ after, np.maximum(decline, 0), shift)

    def _path(self, curve: np.ndarray, direction: int, goal: float) -> list[np.ndarray]:
        """The curve moved up (1) or down (-1) until its e0 has passed the goal."""
        steps = direction * np.linspace(0, _STRIDE, 4)
        found, x1 = [curve], OLD_START
        for _ in range(_MOST_STRIDES):
            e0 = expectancy(found[-1], self.sex)
            if direction * (e0 - goal) >= 0:
                break
            here = interpolated(e0 + steps[-1] / 2, FIELD_LEVELS, self._directions)
            indices = np.stack([-steps, here[0] * steps, 0 * steps], axis=-1)
            moved, boundary, _ = run_tvf(found[-1], here[1:], indices[None], x1=x1)
            found += list(np.minimum(moved[0], 0.0, dtype=float))
            x1 = boundary[0, -1]
        return found[1:]

    @cached_property
    def _directions(self) -> np.ndarray:
        return np.column_stack([self.shift, self.decline])

    def _along(self, curves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Curves that rise in e0, continued by the engine at both ends, at these levels."""
        down = self._path(curves[0], -1, levels.min())[::-1]
        return self._at(
            np.array([*down, *curves, *self._path(curves[-1], 1, levels.max())]), levels
        )

    def _at(self, curves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        e0 = expectancy(curves, self.sex)
        higher = np.append(True, e0[1:] > np.maximum.accumulate(e0)[:-1] + 1e-6)
        return interpolated(levels, e0[higher], curves[higher])

    @cached_property
    def _typical_curves(self) -> np.ndarray:
        return self._along(np.asarray(self.typical, float), LEVELS)

    def moved(self, curve: np.ndarray | None, levels: np.ndarray) -> np.ndarray:
        """About (level, age): the curve at other levels of e0, or given None the typical one."""
        typical = interpolated(levels, LEVELS, self._typical_curves)
        if curve is None:
            return typical
        distance = np.abs(levels - expectancy(curve, self.sex))
        own = 0.5 ** (distance[:, None] / _HALF_LIFE)
        return own * self._along(curve[None], levels) + (1 - own) * typical

    def table(self, curve: np.ndarray | None) -> np.ndarray:
        """Log rates at ages 0 to 110+ whose life tables have the e0 in LEVELS."""
        return self._at(_rising(close_at(self.moved(curve, LEVELS), OPEN_AGE)), LEVELS)


def matched(table: np.ndarray, e0: np.ndarray, residual: np.ndarray, sex: str) -> np.ndarray:
    """Log rates (n, age): `residual` plus the row of the table with which the sum has that e0."""
    infant_rates = np.linspace(0, 0.1, 201)
    found = np.empty(residual.shape, np.float32)
    lived = infant_years_lived(infant_rates, sex)
    _match(table, np.asarray(e0, float), residual, infant_rates, lived, found)
    return found


@cached(numba.njit, nogil=True, error_model="numpy")
def _match(
    table: np.ndarray,
    e0: np.ndarray,
    residual: np.ndarray,
    infant_rates: np.ndarray,
    infant_years: np.ndarray,
    found: np.ndarray,
) -> None:
    spacing, last = LEVELS[1] - LEVELS[0], len(table) - 1
    for row in range(len(e0)):
        at, slope, earlier_at, earlier_miss = (e0[row] - LEVELS[0]) / spacing, spacing, 0.0, 0.0
        curve = found[row]
        for attempt in range(50):  # by the secant method
            below = min(max(int(at), 0), last - 1)
            for x in range(len(curve)):
                between = table[below, x] + (at - below) * (table[below + 1, x] - table[below, x])
                curve[x] = between + residual[row, x]
            for x in range(RISING_FROM + 1, len(curve)):
                curve[x] = max(curve[x], curve[x - 1] + _LEAST_RISE)
            infants = np.interp(np.exp(curve[0]), infant_rates, infant_years)
            miss = _expectancy(curve, infants) - e0[row]
            if abs(miss) < 1e-3:
                break
            if attempt:
                slope = max((miss - earlier_miss) / (at - earlier_at), spacing / 5)
            earlier_at, earlier_miss = at, miss
            at -= miss / slope
        else:
            curve[:] = np.nan


@cached(numba.njit, nogil=True, error_model="numpy")
def _expectancy(curve: np.ndarray, infant_years: float) -> float:
    """`life_expectancy` of one curve."""
    alive, total = 1.0, 0.0
    for x in range(len(curve) - 1):
        m = np.exp(curve[x])
        lived = min(1 / (1 + (0.5 if x else 1 - infant_years) * m), 0.999 / m)
        total += alive * lived
        alive *= 1 - m * lived
    return total + alive / np.exp(curve[-1])
