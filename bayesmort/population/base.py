"""The counts that a projection starts from, checked and put in single ages."""

import datetime
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.data.calendar import DATES, MEAN, NEW_YEAR
from bayesmort.data.grid import with_dimensions
from bayesmort.data.labels import BEFORE_CHANGE, OPEN
from bayesmort.data.mortality_checks import DIMS
from bayesmort.data.places import match_population
from bayesmort.demography.cohort_component import aged
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import survival_by_sex
from bayesmort.demography.ungrouping import single_ages
from bayesmort.errors import InputError, listing, spans, unknown_name
from bayesmort.notes import Code, Note
from bayesmort.population.sources import Source

# From this age on, how an open group is split hardly changes the deaths.
_HARMLESS_OPEN_AGE = 90
# Counts must reach so far back to show the cohorts that have since entered an open group.
_YEARS_TO_KNOW_THE_OLD = 20


@dataclass(frozen=True)
class Base:
    """`count` is (population, sex, year, age), of women and, if there are any, men."""

    count: xr.DataArray
    stated_date: str | None

    @classmethod
    def of(cls, base: xr.Dataset) -> "Base":
        date = getattr(base, "attrs", {}).get("date") or None
        if date not in (None, *DATES):
            raise unknown_name("date of the base", date, DATES)
        base = with_dimensions(
            base, DIMS if "year" in getattr(base, "dims", ()) else DIMS[:2] + DIMS[3:]
        )
        if "count" not in base or "year" not in base.coords:
            raise InputError(
                "The base must be population counts with a year, as from read_population."
            )
        base = base if "year" in base.dims else base.expand_dims("year", axis=2)
        count = base["count"]
        if BEFORE_CHANGE in base:
            before = base[BEFORE_CHANGE].where(base[BEFORE_CHANGE] > 0)
            count = count.assign_coords(territory_factor=(count / before).fillna(1).variable)
        if "female" not in count["sex"]:
            raise InputError(
                f"The base has only the sex {listing(count['sex'].data)}; births need women."
            )
        return cls(count.sel(sex=[sex for sex in ("female", "male") if sex in count["sex"]]), date)

    def one(self, population: str | None) -> "Base":
        """The only population, or the one of this name. It takes the name either way."""
        if len(self.names) > 1 and population is None:
            raise InputError(
                f"The base holds several populations ({listing(self.names)}). Choose one with "
                "--population."
            )
        own = self.names[0]
        if len(self.names) > 1:
            own = match_population(str(population), self.names, "the base")
        count = self.count.sel(population=[own]).assign_coords(population=[population or own])
        return Base(count, self.stated_date)

    def through(self, year: int | None) -> "Base":
        """The complete years up to the base year, which is the last unless `year` names another."""
        count, ages = self.count, self.count["age"].to_numpy()
        if (count < 0).any():
            raise InputError("The base has a negative count.")
        counted = count.dropna("year", how="all")["year"].to_numpy()
        year = int(counted[-1] if year is None and len(counted) else year or 0)
        if year not in counted:
            raise InputError(f"The base has no counts for {year}, only for {spans(counted)}.")
        if (missing := count.sel(year=year).isnull().any("sex")).any():
            first = missing[missing.any("age")][0]
            raise InputError(
                f"The base of {year} has no count at ages {spans(ages[first])} in "
                f"{first['population'].item()}."
            )
        widths = count.coords.get("age_width", np.append(np.diff(ages), OPEN))
        gaps = ages[0] != 0 or (np.diff(ages) != np.asarray(widths)[:-1]).any()
        if gaps or ages[-1] < (65 if widths[-1] == OPEN else 80):
            raise InputError(
                "The base must cover every age from 0 to an open group at 65 or over; it has ages "
                f"{spans(ages)}."
            )
        return Base(count.sel(year=slice(None, year)).dropna("year"), self.stated_date)

    @property
    def names(self) -> list[str]:
        return self.count["population"].to_numpy().tolist()

    @property
    def sexes(self) -> list[str]:
        return self.count["sex"].to_numpy().tolist()

    @property
    def years(self) -> np.ndarray:
        return self.count["year"].to_numpy()

    @property
    def date(self) -> str:
        return self.stated_date or NEW_YEAR

    def notes(self) -> list[str]:
        notes = [age_note(self.years[-1], self.date)]
        if not self.stated_date:
            notes.append("The counts state no date, so they were taken for 1 January (see --date).")
        if len(self.sexes) == 1:
            notes.append(
                "Women alone are projected, with half of any migration that is not by sex."
            )
        if (self.count["age"].diff("age") > 1).any():
            notes.append("The base's age groups were split into single ages.")
        return notes

    def by_single_ages(
        self, mortality: Source, survival: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Counts (place, sex, year, 0 to 110+), and notes on how the open group was split.

        Its shape is that of the mortality data's exposures, or else of the earlier counts. Either
        is aged to each count by the observed death rates or, without them, by `survival`.
        """
        ages, count = self.count["age"].to_numpy(), self.count.to_numpy()
        if ages[-1] >= OPEN_AGE:
            return single_ages(count, ages, 1), []
        exposure = self._of_the_places(mortality, mortality.result.data.get("exposure"))
        exposed = [] if exposure is None else exposure["year"].data.tolist()
        exposed = [year for year in exposed if year <= self.years[-1]]
        rate = self._of_the_places(mortality, mortality.result.history.get("rate"))
        found, people = list[np.ndarray](), None
        for year in range(min([self.years[0], *exposed]), self.years[-1] + 1):
            if rate is not None:
                survival = survival_by_sex(rate.sel(year=year, method="nearest").data, self.sexes)
            stationary = np.cumprod(survival, axis=-1)
            # An open group whose cohorts were empty before still needs a shape.
            shape = stationary if people is None else people + 1e-9 * stationary
            if exposure is not None and year in exposed:
                shape = single_ages(exposure.sel(year=year).data, exposure["age"].data, shape)
                shape += 1e-9 * stationary
            if year in self.years:
                shape = single_ages(count.take(len(found), 2), ages, shape)
                found.append(shape)
            people = aged(shape) * survival
        finer = exposure is not None and exposure["age"][-1] > ages[-1]
        return np.stack(found, axis=2), self._open_group_notes(exposed, bool(finer))

    def _of_the_places(self, mortality: Source, values: xr.DataArray | None) -> xr.DataArray | None:
        """Figures by age for each place, in the years that have them for all."""
        if values is None or not set(DIMS) <= set(values.dims) or values["age"][0] > 0:
            return None
        values = values.reindex(population=mortality.result.populations, sex=self.sexes)
        values = values.transpose(*DIMS)
        whole = values.sel(age=slice(None, _HARMLESS_OPEN_AGE)).notnull().all(DIMS[:2] + DIMS[3:])
        return values[:, :, whole].fillna(0)[mortality.rows] if whole.any() else None

    def _open_group_notes(self, exposed: list[int], finer: bool) -> list[str]:
        group, year = self.count["age"][-1].item(), self.years[-1]
        if exposed and (finer or year - exposed[0] >= _YEARS_TO_KNOW_THE_OLD):
            return [f"The open group {group}+ was split as the exposures to {exposed[-1]} imply."]
        if year - self.years[0] >= _YEARS_TO_KNOW_THE_OLD:
            return [f"The open group {group}+ was split as the counts since {self.years[0]} imply."]
        if group >= _HARMLESS_OPEN_AGE:
            return [f"The open group {group}+ was split by the life table."]
        text = (
            f"The open group {group}+ was split by the life table, as there are neither exposures "
            f"at older ages nor {_YEARS_TO_KNOW_THE_OLD} years of earlier counts. Where the number "
            "of old people has grown, that makes them too old, and the first years' deaths too "
            "many: in Japan by 5% from 85+, and by 24% from 65+."
        )
        warnings.warn(text, stacklevel=5)
        return [Note(text, Code.WARNING)]


def age_note(year: int, date: str) -> str:
    when = f"mean population of {year}" if date == MEAN else f"population of {date} {year}"
    age = int(datetime.date.today().year - year)
    old = f", which is {age} year{'s' * (age > 1)} old" * (age > 0)
    return f"The base is the {when}{old}."
