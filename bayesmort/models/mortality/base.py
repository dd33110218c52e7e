"""What the mortality models share: their window of years, shock years and form of output."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.demography.counts import Counts, counts_of, observed_history, recent_years
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import life_expectancy
from bayesmort.errors import InputError, spans
from bayesmort.inference.model import Model
from bayesmort.runtime import limits

LEAST_YEARS = 10
COVID_YEARS = (2020, 2021, 2022)


def whole_years(what: str, years: Sequence[int]) -> tuple[int, ...]:
    return tuple(
        limits.whole_number(what, year, limits.FIRST_YEAR, limits.LAST_YEAR)
        for year in np.atleast_1d(years).tolist()
    )


@dataclass(frozen=True, kw_only=True)
class MortalityModel(Model):
    """`window` is the most years to fit, counted back from the last (None for all). The default
    is the length of Ishii's base period, 1970-2010.

    `shocks` are years, such as 2020 to 2022, that are shown but not fitted.
    """

    kind: ClassVar[str] = "mortality"
    window: int | None = 41
    shocks: Sequence[int] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            limits.whole_number("window", self.window, LEAST_YEARS, 1000)
        object.__setattr__(self, "shocks", whole_years("A shock year", self.shocks))

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data, notes = recent_years(data, self.window)
        years = data["year"].to_numpy()
        if len(years) < LEAST_YEARS:
            raise InputError(
                f"Too few years: the data have {len(years)} ({spans(years)}), and at least "
                f"{LEAST_YEARS} are needed."
            )
        if named := set(self.shocks) & set(years):
            notes.append(f"Shock years {spans(named)} inform neither the trend nor the jump-off.")
        return data, notes + self._covid_notes(data)

    def _covid_notes(self, data: xr.Dataset) -> list[str]:
        if not np.isin(COVID_YEARS[:2], np.setdiff1d(data["year"], self.shocks)).any():
            return []
        return ["The COVID-19 years are fitted like any other. Consider --shocks 2020:2022."]

    def _apart(self) -> tuple[str, ...]:
        return "population", "sex"

    def _coupling(self, history: xr.Dataset) -> dict[str, float]:
        """That of the yearly changes of the sexes' main index."""
        if "sex" not in self._apart() or history.sizes["sex"] < 2 or "k" not in history:
            return {}
        found = {}
        for population in history["population"].to_numpy().tolist():
            k = history["k"].sel(population=population).isel(sex=[0, 1]).dropna("year")
            if k.sizes["year"] >= LEAST_YEARS:
                correlation = np.corrcoef(k.diff("year").transpose("sex", "year"))[0, 1]
                found[population] = float(np.clip(np.nan_to_num(correlation), 0, 0.99))
        return found

    def _counts(
        self, data: xr.Dataset, needed_ages: tuple[int, int] = (0, 74)
    ) -> tuple[Counts, xr.Dataset]:
        """The counts to fit, and the history to show, which includes the shock years."""
        every = counts_of(data, needed_ages)
        fitted = every.without(self.shocks)
        fitted.require_years(LEAST_YEARS)
        return fitted, observed_history(every)


def rate_trajectories(
    log_rate: np.ndarray,
    like: xr.Dataset,
    years: np.ndarray,
    first_age: int,
    **more: np.ndarray,
) -> xr.Dataset:
    """Log rates (population, sex, draw, year, age) with the life expectancies that they allow."""
    dims, sexes = ("population", "sex", "draw", "year", "age"), like["sex"].to_numpy()
    log_rate = log_rate.astype(np.float32, copy=False)
    ages = first_age + np.arange(log_rate.shape[-1])
    variables = {"log_rate": log_rate}
    for age in (0, 65):
        if first_age <= age and ages[-1] == OPEN_AGE:
            variables[f"e{age}"] = values = np.empty(log_rate.shape[:-1])
            for at in np.ndindex(log_rate.shape[:2]):
                rates = np.exp(log_rate[at][..., age - first_age :])
                values[at] = life_expectancy(rates, sexes[at[1]], age, age)
    coords = {"population": like["population"].to_numpy(), "sex": sexes, "year": years, "age": ages}
    return xr.Dataset({name: (dims[: v.ndim], v) for name, v in (variables | more).items()}, coords)
