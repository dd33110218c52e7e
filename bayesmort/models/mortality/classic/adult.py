"""The decline and shift models of adult mortality (Ishii 2014, section 4.3)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bayesmort.demography.graduation import AGES, OPEN_AGE
from bayesmort.demography.lee_carter import lee_carter
from bayesmort.demography.life_table import close_at
from bayesmort.demography.linear_difference import (
    adult_levels,
    age_at,
    level_grid,
    linear_difference,
    rates_from_ages,
)
from bayesmort.errors import unknown_name
from bayesmort.models.dynamics.index_laws import Index
from bayesmort.models.mortality.classic.reduction import IndexedModel, Past, Reduction

FORMS = ("ph", "hs", "hl", "ld")
_PIVOT_AGE = 80


@dataclass(frozen=True)
class AdultModel(IndexedModel):
    """Rates from age 40, moved on from the last graduated year. There is no e0.

    "ph" lowers all log rates alike, "hs" shifts the curve to older ages, "hl" lets the shift
    differ by level, and "ld" makes it linear in age. For "ld", k is the shift at age 80.

    Parameters
    ----------
    form : str
        "ph", "hs", "hl" or "ld".
    k, window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.AdultModel("hs", window=30)
    >>> model.name, model.first_age
    ('hs', 40)
    """

    first_age: ClassVar[int] = 40
    form: Literal["ph", "hs", "hl", "ld"] = "ld"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.form not in FORMS:
            raise unknown_name("form", self.form, FORMS)

    @property
    def name(self) -> str:
        return self.form

    def _indices(self) -> list[Index]:
        return [Index("k", -1 if self.form == "ph" else 10)] + [Index("g", 0.5, trending=False)] * (
            self.form == "ld"
        )

    def _reduce(self, past: Past) -> Reduction:
        if self.form == "ph":
            log_rate = close_at(past.log_rate, OPEN_AGE)[:, self.first_age :]
            k = (log_rate - log_rate.mean(axis=0)).mean(axis=1, keepdims=True)
            return Reduction(k, lambda paths: log_rate[-1] + paths - k[-1])

        levels = adult_levels(past.log_rate, self.first_age)
        nu, last = age_at(levels, past.log_rate), past.log_rate[-1:]
        # The last year reaches lower rates than all years share; it is moved whole.
        own_levels = level_grid(last[0, 25:].min(), last[0, -1] + 0.01)[::-1][::3][::-1]
        start = age_at(own_levels, last)[0]
        pattern = np.ones(len(own_levels))
        if self.form == "hs":
            values = (nu - nu.mean(axis=0)).mean(axis=1, keepdims=True)
        elif self.form == "hl":
            _, (b,), k, _ = lee_carter(nu)
            values, pattern = k / len(b), np.interp(own_levels, levels, b * len(b))
        else:
            f, g = linear_difference(nu, nu.mean(axis=0))
            values = np.column_stack([f + g * _PIVOT_AGE, g])

        def to_rates(paths: np.ndarray) -> np.ndarray:
            change = paths - values[-1]
            shift = change[..., :1] * pattern
            if self.form == "ld":
                shift = (shift + change[..., 1:] * (start - _PIVOT_AGE)) / (
                    1 - np.minimum(paths[..., 1:], 0.9)
                )
            return close_at(
                rates_from_ages(start + shift, own_levels, AGES[self.first_age :]),
                OPEN_AGE - self.first_age,
            )

        return Reduction(values, to_rates)
