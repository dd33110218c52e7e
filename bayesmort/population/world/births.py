"""The ages of mothers and the sexes of their children."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.errors import InputError, spans
from bayesmort.population.world.estimates import STEP, Estimates

_LOW_TFR, _HIGH_TFR = 2.1, 4.0
# At low fertility, the years in which a country comes half of the way to the late pattern.
_HALF_LIFE_OF_AGES = 25
_HALF_LIFE_OF_SEX_RATIO = 15
# The UN's late pattern is likewise that of some two dozen countries.
_LATE_COUNTRIES = 24


def shares_by_age(estimates: Estimates) -> np.ndarray:
    """Of the TFR in the last period, (country, age group)."""
    return shares_of(estimates.parts["asfr"]["asfr"].isel(year=-1), estimates.count.sizes["age"])


def shares_of(asfr: xr.DataArray, groups: int) -> np.ndarray:
    """Of the TFR, in five-year groups from age 0: (country, ..., age group)."""
    asfr = asfr.transpose("population", ..., "age")
    ages, widths = asfr["age"].to_numpy(), asfr["age_width"].to_numpy()
    widths = np.where(np.isfinite(widths), widths, widths[-2])
    if (ages // STEP != (ages + widths - 1) // STEP).any():
        raise InputError(f"Fertility must be by five years of age or finer, not {spans(ages)}.")
    member = ages[:, None] // STEP == np.arange(groups)
    shares = (asfr.to_numpy() * widths) @ member
    return shares / shares.sum(axis=-1, keepdims=True)


def _mean_group(shares: np.ndarray) -> np.ndarray:
    return shares @ np.arange(shares.shape[-1])


def late_pattern(estimates: Estimates) -> np.ndarray:
    """The mean shares of the countries with the oldest mothers, among those of low fertility."""
    tfr = estimates.parts["fertility"]["tfr"].isel(year=-1).to_numpy()
    low = tfr <= max(_LOW_TFR, np.sort(tfr)[:_LATE_COUNTRIES][-1])
    shares = shares_by_age(estimates)[low]
    return shares[np.argsort(_mean_group(shares))[-_LATE_COUNTRIES:]].mean(axis=0)


@dataclass(frozen=True)
class Births:
    """Shares of the TFR (country, 1, age), and `sex_ratios` (now or usual, country)."""

    own: np.ndarray
    late: np.ndarray
    sex_ratios: np.ndarray

    @classmethod
    def of(cls, estimates: Estimates, late: np.ndarray) -> "Births":
        own, ratio = shares_by_age(estimates), estimates.parts["sex_ratio"]["sex_ratio"]
        late = np.where((_mean_group(own) < _mean_group(late))[:, None], late, own)
        return cls(own[:, None], late[:, None], np.array([ratio[:, -1], ratio.median("year")]))

    def rates(self, tfr: np.ndarray, period: int) -> np.ndarray:
        """(country, draw, age), from the `tfr` of every period.

        Mothers grow older only while a draw's TFR is under 4, and fastest once it is under 2.1.
        """
        pace = np.clip((_HIGH_TFR - tfr[: period + 1]) / (_HIGH_TFR - _LOW_TFR), 0, 1)
        left = 0.5 ** (STEP * pace.sum(axis=0)[..., None] / _HALF_LIFE_OF_AGES)
        return tfr[period, ..., None] / STEP * (self.late + left * (self.own - self.late))

    def shares_by_sex(self, period: int) -> np.ndarray:
        """(country, sex, 1). An unusual ratio returns to the country's own usual one."""
        now, usual = self.sex_ratios
        ratio = usual + (now - usual) * 0.5 ** (STEP * (period + 1) / _HALF_LIFE_OF_SEX_RATIO)
        return np.stack([1 / (1 + ratio), ratio / (1 + ratio)], axis=1)[..., None]
