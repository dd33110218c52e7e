"""Mortality data made ready for a model: single ages, every year, and nothing missing but zeros."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of
from bayesmort.data.mortality_checks import DIMS, check_mortality
from bayesmort.demography.graduation import OPEN_AGE, first_smoothed_age, observed_rates
from bayesmort.demography.life_table import close_at, life_expectancy
from bayesmort.demography.ungrouping import single_age_counts, stand_in_exposure
from bayesmort.errors import InputError, spans

# A window of years leaves too few of data that come every fifth year, say. It then holds this many.
_SPARSE_PERIODS = 12


@dataclass(frozen=True)
class Counts:
    """Deaths and exposures (population, sex, year, 0..110), and the years that a fit may use."""

    populations: list[str]
    sexes: list[str]
    years: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    usable: np.ndarray
    notes: list[str]

    def each_series(self) -> Iterator[tuple[tuple[int, int], np.ndarray, np.ndarray]]:
        """Each population and sex, with the deaths and exposures of its usable years."""
        for at in np.ndindex(len(self.populations), len(self.sexes)):
            yield (
                (at[0], at[1]),
                self.deaths[at][self.usable[at]],
                self.exposure[at][self.usable[at]],
            )

    def name(self, at: tuple[int, int]) -> str:
        return f"{self.populations[at[0]]}, {self.sexes[at[1]]}"

    def without(self, years: Sequence[int]) -> "Counts":
        return replace(self, usable=self.usable & ~np.isin(self.years, years))

    def require_years(self, least: int) -> None:
        for at, deaths, _ in self.each_series():
            if len(deaths) < least:
                raise InputError(
                    f"Too few years: {self.name(at)} has {len(deaths)} that can be used "
                    f"({spans(self.years[self.usable[at]])}), and at least {least} are needed."
                )

    def labelled(self, values: np.ndarray, **more: np.ndarray) -> xr.DataArray:
        """An array that starts with population and sex; `more` labels its other axes."""
        coords = {"population": self.populations, "sex": self.sexes, **more}
        return xr.DataArray(values, coords, list(coords))


def recent_years(data: xr.Dataset, window: int | None) -> tuple[xr.Dataset, list[str]]:
    """The checked data, from the first to the last year with figures, at most `window` years."""
    data = check_mortality(data)
    present = data["rate" if "rate" in data else "deaths"].notnull() | data["deaths"].notnull()
    years = data["year"][present.any(["population", "sex", "age"])].to_numpy()
    if not len(years):
        raise InputError("The data hold no figures for the chosen years.")
    first, notes = years[0], notes_of(data)
    if window and years[-1] - first >= window:
        first = years[years > years[-1] - window][0]
        if len(years) > 1 and np.diff(years).min() > 1:
            first = min(first, years[-_SPARSE_PERIODS:][0])
            window = years[-1] - first + 1
    if first > years[0]:
        notes.append(
            f"Fitted to the last {window} years, {first}-{years[-1]}, of data that start in "
            f"{years[0]} (see `window`, or --years)."
        )
    return data.sel(year=slice(first, years[-1])), notes


def years_with_figures(data: xr.Dataset) -> xr.Dataset:
    return recent_years(data, None)[0]


def counts_of(data: xr.Dataset, needed_ages: tuple[int, int] = (0, 74)) -> Counts:
    """Checked mortality data as counts. A year is usable if it covers nearly all `needed_ages`."""
    ages, widths = data["age"].to_numpy(), data["age_width"].to_numpy()
    if (
        ages[0] > needed_ages[0]
        or ages[-1] + widths[-1] <= needed_ages[1]
        or ages[-1] < needed_ages[1] - 4
    ):
        raise InputError(
            f"This model needs ages {needed_ages[0]} to {needed_ages[1]} at least, and the data "
            f"have ages {ages[0]} to {ages[-1]}. For a range of ages, use a count model such as "
            "poisson-lc or cbd."
        )
    given = data["year"].to_numpy()
    years = np.arange(given[0], given[-1] + 1)
    shape = (data.sizes["population"], data.sizes["sex"], len(years), OPEN_AGE + 1)
    deaths, exposure = np.zeros(shape), np.zeros(shape)
    grouped_deaths, grouped_exposure, notes = with_exposures(data)
    for at in np.ndindex(shape[:2]):
        deaths[at][given - years[0]], exposure[at][given - years[0]] = single_age_counts(
            grouped_deaths[at], grouped_exposure[at], ages, widths, given
        )
    if (widths[:-1] > 1).any():
        notes.append("Age groups were split into single ages along a smooth curve.")
    if ages[0] == 0 and widths[0] > 1:
        notes.append(
            f"The infant rate is not observed: it is the usual share of ages 0-{widths[0] - 1:.0f}."
        )
    if ages[-1] < 100:
        notes.append(f"Rates above age {ages[-1]} are extrapolated by a logistic curve.")
    counted_years = data["exposure"].notnull().any("age").sum("year")
    if np.isinf(widths[-1]) and ages[-1] < 95 and (counted_years < 2).any():
        notes.append(
            f"No correction for growth could be made in the open group {ages[-1]}+, as that needs "
            "exposures for several years. If it is growing, its people are younger than assumed, "
            "and life expectancy is too high: by up to a year for 80+, and less for 90+."
        )
    covered = exposure[..., needed_ages[0] : needed_ages[1] + 1] > 0
    usable = (covered.mean(axis=-1) >= 0.9) & covered[..., 0] & (deaths.sum(axis=-1) > 0)
    populations, sexes = data["population"].to_numpy().tolist(), data["sex"].to_numpy().tolist()
    expected = (years - years[0]) % (np.gcd.reduce(np.diff(given)) or 1) == 0
    for population, lacking in zip(populations, ~usable.all(axis=1) & expected, strict=True):
        if lacking.any():
            notes.append(f"{population} has no or incomplete data for {spans(years[lacking])}.")
    return Counts(populations, sexes, years, deaths, exposure, usable, notes)


def with_exposures(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Deaths and exposures as grouped in the data, with stand-ins where there are only rates."""
    deaths, exposure = (
        data[name].transpose(*DIMS).to_numpy().astype(float) for name in ("deaths", "exposure")
    )
    notes = []
    for at in np.ndindex(deaths.shape[:2]):
        if "rate" in data and np.isnan(exposure[at]).all():
            rate = data["rate"].transpose(*DIMS).to_numpy()[at]
            exposure[at] = stand_in_exposure(
                rate, data["age"].to_numpy(), data["age_width"].to_numpy()
            )
            deaths[at] = rate * exposure[at]
            notes = [
                "Rates came without exposures, so their noise was judged from their roughness."
            ]
    return deaths, exposure, notes


def observed_history(
    counts: Counts, least_deaths: float = 0, smoothed_from: int | None = None
) -> xr.Dataset:
    """Observed rates, e0 and e65, closed by Kannisto's curve from this age, or else as HMD does."""
    rate = np.full(counts.deaths.shape, np.nan)
    youngest = int((counts.exposure.sum(axis=(0, 1, 2)) > 0).argmax())
    expectancy = {age: np.full(counts.usable.shape, np.nan) for age in (0, 65)}
    for at, deaths, exposure in counts.each_series():
        if len(deaths):
            # A sex without figures for a year has no say in it.
            every = np.where(counts.usable[at[0], ..., None], counts.deaths[at[0]], np.inf)
            first = smoothed_from or first_smoothed_age(every[:, counts.usable[at]])
            with np.errstate(divide="ignore"):
                log_rate = np.log(observed_rates(deaths, exposure, least_deaths, first))
            rate[at][counts.usable[at]] = closed = np.exp(close_at(log_rate, OPEN_AGE))
            for age, values in expectancy.items():
                values[at][counts.usable[at]] = life_expectancy(closed, counts.sexes[at[1]], age)
    rate[..., :youngest] = np.nan
    history = {
        f"e{age}": counts.labelled(e, year=counts.years)
        for age, e in expectancy.items()
        if age >= youngest
    }
    history["rate"] = counts.labelled(rate, year=counts.years, age=np.arange(OPEN_AGE + 1))
    return xr.Dataset(history)
