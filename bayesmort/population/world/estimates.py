"""A revision's estimates, each as finely and as lately as the revision has it."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.bundled import world as bundled
from bayesmort.data.calendar import (
    DATES,
    MID_YEAR,
    PERIOD,
    TO_LABEL,
    Years,
    span_means,
    year_step,
    years_reached,
)
from bayesmort.data.grid import notes_of
from bayesmort.data.life_expectancy import has_ages, years_with
from bayesmort.data.places import country_code, match_population
from bayesmort.data.wpp import WPP
from bayesmort.demography.life_table import grouped_survival, survival_by_sex
from bayesmort.demography.migrants import MigrationSchedule
from bayesmort.demography.observed_curves import Observed
from bayesmort.demography.ungrouping import regrouped
from bayesmort.errors import InputError, listing, spans

SEXES = ["female", "male"]
_PARTS = ("population", "fertility", "asfr", "mortality", "migration", "sex_ratio")
_OLDEST_AGE = 100
_PERIODS_FOR_THE_SCHEDULE = 3


@dataclass(frozen=True)
class Estimates:
    """`parts` are those of a `WPP`. Unless `closed`, there are countries beyond these."""

    parts: dict[str, xr.Dataset]
    source: str
    notes: tuple[str, ...] = ()
    closed: bool = True
    shipped: bool = False

    @classmethod
    def of(cls, wpp: WPP) -> "Estimates":
        periods = wpp._at_each_period()
        held = {n: [each[n] for each in periods if n in each] or [wpp._part(n)] for n in _PARTS}
        parts = {name: finest for name, (finest, *_) in held.items()}
        parts["population"] = _joined_counts(held["population"])
        mortality, by_periods = held["mortality"][0], held["mortality"][-1]
        if not has_ages(mortality) and has_ages(by_periods):
            # A period's death rates stand at its label, among the years that have e0 alone.
            by_age = by_periods.drop_vars("e0", errors="ignore").reindex(year=mortality["year"])
            mortality = mortality.assign(by_age)
        parts["mortality"] = mortality.sel(sex=SEXES)
        source = f"World Population Prospects {wpp.revision}"
        return cls(parts, source, tuple(notes_of(parts["population"])))

    def between(self, first: int | None, last: int | None) -> "Estimates":
        """Those of these years, for the countries that have everything at the latest of them."""
        parts = {name: data.sel(year=slice(first, last)) for name, data in self.parts.items()}
        for name in _PARTS[1:]:
            parts[name] = _ending_by(parts[name], self.parts[name], last)
        counted, fertile = (parts[name]["year"].to_numpy() for name in _PARTS[:2])
        step = year_step(self.parts["fertility"]["year"].to_numpy())
        reached = years_reached(fertile, step) if len(fertile) else fertile
        usable = counted[np.isin(counted, reached) | np.isin(counted - 1, reached[-1:])]
        if not len(usable := usable[usable % step == 0]):
            raise InputError(
                f"There is no population to start from by {last or 'any year'}. There are counts "
                f"for {spans(self.count['year'], PERIOD)}, and a base needs earlier rates too."
            )
        if (base := int(usable[-1])) - (first or 0) < 2 * PERIOD:
            raise InputError(f"Ten years of estimates are needed, and {first} to {base} is fewer.")
        parts["population"] = parts["population"].sel(year=slice(None, base))
        cut = replace(self, parts=parts)
        lacking = {name: ~cut._complete(name) for name in parts}
        if (out := np.any(list(lacking.values()), axis=0)).all():
            what = listing(name for name, each in lacking.items() if each.any())
            raise InputError(f"No country has everything for {base}: some lack {what}.")
        notes = [f"Left out, without every estimate for {base}: {listing(self.names[out])}."]
        return replace(cut, notes=(*self.notes, *notes * bool(out.any()))).take(~out)

    def _complete(self, name: str) -> np.ndarray:
        """Which countries have a part in its last year, or for counts in `first_step`."""
        data = self.parts[name]
        last = data.sel(year=[self.first_step]) if name == "population" else data[{"year": [-1]}]
        held = [last[v] for v in ("count", "tfr", "asfr", "e0", "rate", "sex_ratio") if v in last]
        whole = [each.notnull().all(set(each.dims) - {"population"}).to_numpy() for each in held]
        return (np.any if name == "mortality" else np.all)(whole, axis=0)

    def take(self, chosen: Any) -> "Estimates":
        parts = {name: data.isel(population=chosen) for name, data in self.parts.items()}
        return replace(self, parts=parts)

    @cached_property
    def names(self) -> np.ndarray:
        return self.parts["population"]["population"].to_numpy()

    @cached_property
    def codes(self) -> np.ndarray:
        return self.parts["population"]["code"].to_numpy()

    @property
    def count(self) -> xr.DataArray:
        return self.parts["population"]["count"].transpose("population", "sex", "year", "age")

    @property
    def date(self) -> str:
        return self.parts["population"].attrs.get("date") or MID_YEAR

    @property
    def base_year(self) -> int:
        return self.count["year"][-1].item()

    @property
    def first_step(self) -> int:
        """The year in which the five-year period of the base begins, if it has a count."""
        year = self.base_year - self.base_year % PERIOD
        return year if year in self.count["year"] else self.base_year

    @property
    def annual(self) -> bool:
        return year_step(self.parts["fertility"]["year"].to_numpy()) == 1

    def counts(self, width: int) -> xr.DataArray:
        """In age groups of this width."""
        ages = self.count["age"].to_numpy()
        return _in_groups(self.count, np.arange(0, ages[-1] + 1, width))

    def position(self, name: str, code: int | None = None) -> int:
        """Of the country with this name or, failing that, its UN code."""
        names, codes = self.names.tolist(), self.codes.tolist()
        if name not in names and (code := country_code(name) or code) in codes:
            return codes.index(code)
        return names.index(match_population(name, names, self.source))

    @cached_property
    def rates(self) -> dict[str, xr.DataArray]:
        """The past of what the models project, under the names that they give it."""
        return {
            "tfr": self.parts["fertility"]["tfr"],
            "e0": Observed.of(self.parts["mortality"], curves=False).history["e0"],
            "migration_rate": self.parts["migration"]["rate"],
        }

    def sudden_moves(self) -> np.ndarray:
        """Where one of the last five years moved over 5% of the people, and most of all who did."""
        rate = abs(self.rates["migration_rate"])
        recent = rate.sel(year=rate["year"] > rate["year"][-1] - PERIOD)
        sudden = (recent.max("year") > 50) & (2 * recent.max("year") > recent.sum("year"))
        return self.names[sudden.to_numpy() & (recent.sizes["year"] > 1)]

    def migration_schedule(self) -> MigrationSchedule:
        """From the last five-year periods between counts, where there are death rates for them."""
        ends = self.first_step - PERIOD * np.arange(_PERIODS_FOR_THE_SCHEDULE + 1)[::-1]
        mortality, count = self.parts["mortality"], self.counts(PERIOD)
        labels = ends[:-1] + TO_LABEL
        counted, rated = (
            np.isin(ends, count["year"]),
            np.isin(labels, years_with(mortality, "rate")),
        )
        if not (counted.all() and rated.all()):
            return MigrationSchedule.even(len(SEXES))
        rate = Observed.of(mortality.sel(year=labels)).history["rate"].to_numpy()
        survival = grouped_survival(survival_by_sex(rate, SEXES), PERIOD, count.sizes["age"])
        return MigrationSchedule.fitted(count.sel(year=ends).to_numpy(), survival, PERIOD)


def bundled_estimates() -> Estimates:
    return Estimates(
        bundled.bundled_parts(), "the bundled estimates", (bundled.NOTE,), shipped=True
    )


def means(values: xr.DataArray, starts: Years, width: int, smooth: bool = True) -> np.ndarray:
    """The `span_means` (country, ..., span) of an estimate."""
    values = values.transpose("population", ..., "year")
    return span_means(values.to_numpy(), values["year"].to_numpy(), starts, width, smooth)


def period_starts(years: np.ndarray, step: int, date: str) -> np.ndarray:
    """When the rates begin that stand under these years: a single year's are a calendar year's."""
    return years + DATES[date] * (step > 1)


def _ending_by(data: xr.Dataset, whole: xr.Dataset, last: int | None) -> xr.Dataset:
    """Without the figures of a five-year period that goes on after the year `last`."""
    if last is None:
        return data
    ended = data["year"] + PERIOD - TO_LABEL <= last
    periodic = [str(n) for n in whole if year_step(years_with(whole, str(n))) == PERIOD]
    if year_step(whole["year"].to_numpy()) == PERIOD:
        return data.sel(year=ended)
    return data.assign({name: data[name].where(ended) for name in periodic})


def _joined_counts(tables: list[xr.Dataset]) -> xr.Dataset:
    """The counts of the first table's date, in single ages if any has them. The first prevails."""
    tables = [each for each in tables if each.attrs.get("date") == tables[0].attrs.get("date")]
    oldest = min(_OLDEST_AGE, *(each["age"][-1].item() for each in tables))
    groups = np.arange(0, oldest + 1, PERIOD)
    for ages in (each["age"].to_numpy() for each in tables):
        if groups[-1] < 80 or not np.isin(groups, ages).all():
            raise InputError(
                "The population must be by five years of age or finer, to 80 and over; it has "
                f"ages {spans(ages, PERIOD)}."
            )
    single = np.arange(groups[-1] + 1)
    starts = single if any(np.isin(single, each["age"]).all() for each in tables) else groups
    counts = (_in_groups(each["count"].sel(sex=SEXES), starts) for each in tables)
    count = reduce(xr.DataArray.combine_first, counts).sortby("year")
    return count.to_dataset().assign_attrs(tables[0].attrs)


def _in_groups(count: xr.DataArray, starts: np.ndarray) -> xr.DataArray:
    count = count.transpose(..., "age").drop_vars("age_width", errors="ignore")
    values = regrouped(count.to_numpy(), count["age"].to_numpy(), starts)
    return count.reindex(age=starts).copy(data=values)
