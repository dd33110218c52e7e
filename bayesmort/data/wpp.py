"""A whole revision of the UN's World Population Prospects."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.fertility import check_fertility
from bayesmort.data.labels import MID_YEAR
from bayesmort.data.mortality import mortality_of
from bayesmort.data.tables.figures import Table
from bayesmort.data.wpp_files import Estimates, folder_estimates
from bayesmort.errors import InputError, listing

# A period runs from mid-year to mid-year, so its first and last years count half.
_YEAR_WEIGHTS = (0.1, 0.2, 0.2, 0.2, 0.2, 0.1)
_NEEDS = {
    "mortality": "life expectancy or death rates",
    "fertility": "TFR",
    "asfr": "fertility by age",
    "population": "population by age and sex",
    "migration": "net migration",
    "sex_ratio": "sex ratio at birth",
}


@dataclass(frozen=True, repr=False)
class WPP:
    """The estimates of one revision, for the same countries in each part. See `read_wpp`."""

    revision: int
    period: int
    parts: dict[str, xr.Dataset]

    def _part(self, name: str) -> xr.Dataset:
        if name not in self.parts:
            raise InputError(
                f"The folder has no {_NEEDS[name]} by periods of {self.period} "
                f"year{'s' * (self.period > 1)}. It has {listing(self.parts)}."
            )
        return self.parts[name]

    @property
    def mortality(self) -> xr.Dataset:
        """`e0` by sex and year, and the death `rate` by age too, as from `read_mortality`."""
        return self._part("mortality")

    @property
    def fertility(self) -> xr.Dataset:
        """`tfr`, as from `read_fertility`."""
        return self._part("fertility")

    @property
    def asfr(self) -> xr.Dataset:
        """`asfr`, in births per woman and year."""
        return self._part("asfr")

    @property
    def population(self) -> xr.Dataset:
        """`count` of persons by sex, year and age. `attrs["date"]` is mid-year or 1 January."""
        return self._part("population")

    @property
    def migration(self) -> xr.Dataset:
        """`count`, net persons a year, and `rate`, per 1,000 of the mean population a year."""
        return self._part("migration")

    @property
    def sex_ratio(self) -> xr.Dataset:
        """`sex_ratio`, boys born for each girl."""
        return self._part("sex_ratio")

    def __repr__(self) -> str:
        lines = [f"World Population Prospects {self.revision}: estimates, {self.period}-year steps"]
        for name, data in self.parts.items():
            years = data["year"].to_numpy()
            lines.append(
                f"  {name:<11}{data.sizes['population']} countries, {years[0]}-{years[-1]}"
            )
        return "\n".join(lines)


def read_wpp(folder: str | os.PathLike[str], period: int | None = None) -> WPP:
    """Read the estimates of a revision, from an R package's tables or the UN's CSV downloads.

    Projections and regions are left out, and counts are in persons. The result has `mortality`,
    `fertility`, `asfr`, `population`, `migration` and `sex_ratio`, each a Dataset with the UN's
    `code`; asking for one that the folder lacks is an error.

    `period` is 1 or 5 years. The default is 1 if the folder has everything annually. Annual
    figures are averaged to five-year periods where needed; 2015-2020 is labelled 2018.
    """
    if period not in (None, 1, 5):
        raise InputError(f"period must be 1 or 5 years, not {period!r}.")
    found = folder_estimates(Path(folder).expanduser())
    period = period or (1 if all(1 in steps for steps in found.tables.values()) else 5)
    flows = {
        quantity: table
        for quantity, steps in found.tables.items()
        if quantity != "population" and (table := _by_period(steps, period))
    }
    parts: dict[str, xr.Dataset] = {}
    if tables := [flows[name] for name in ("life_expectancy", "rate") if name in flows]:
        parts["mortality"] = mortality_of(tables, [])
    if "tfr" in flows:
        parts["fertility"] = check_fertility(_dataset(flows["tfr"], "tfr"))
    if "asfr" in flows:
        parts["asfr"] = _dataset(flows["asfr"], "asfr", "age")
    elif {"fertility_share", "tfr"} <= set(flows):
        parts["asfr"] = _asfr(flows["fertility_share"], parts["fertility"])
    if "population" in found.tables:
        parts["population"] = _population(found, period)
    if "migration" in flows:
        parts["migration"] = _migration(flows["migration"], found, period)
    if "sex_ratio" in flows:
        parts["sex_ratio"] = _dataset(flows["sex_ratio"], "sex_ratio")
    if not parts:
        raise InputError(f"{folder} has five-year figures only. Give period=5.")
    return WPP(found.revision, period, _aligned(parts, found))


def _by_period(steps: dict[int, Table], period: int) -> Table | None:
    if period in steps or period == 1:
        return steps.get(period)
    figures = steps[1].figures
    keys = ["population", "code", "sex", "quantity", "age", "width", "year"]
    shifted = pd.concat(
        figures.assign(year=figures["year"] - lag, value=figures["value"] * weight)[
            (figures["year"] - lag) % 5 == 0
        ]
        for lag, weight in enumerate(_YEAR_WEIGHTS)
    )
    means = shifted.groupby(keys, dropna=False)["value"].sum(min_count=len(_YEAR_WEIGHTS))
    figures = means.dropna().reset_index().assign(span=5, mark=MID_YEAR, line=0)
    note = "Annual figures were averaged over five-year periods, from mid-year to mid-year."
    return (
        replace(steps[1], figures=figures, notes=[*steps[1].notes, note]) if len(figures) else None
    )


def _dataset(table: Table, name: str, *more: str) -> xr.Dataset:
    figures = table.figures.assign(year=grid.period_years(table.figures))
    dims = ["population", *["sex"] * ("sex" in more), "year", *["age"] * ("age" in more)]
    grid.refuse_duplicates(figures, dims, table.source)
    return grid.with_notes(grid.to_array(figures, dims).to_dataset(name=name), table.notes)


def _asfr(shares: Table, fertility: xr.Dataset) -> xr.Dataset:
    data = _dataset(shares, "asfr", "age")
    total = data["asfr"].sum("age", skipna=False)
    if (abs(total - 100) > 1).any():
        raise InputError(f"{shares.source}: the percentages by age do not add up to 100.")
    rates = data["asfr"] / total * fertility["tfr"] / data["age_width"]
    note = "Fertility by age is the TFR times the UN's percentages."
    return grid.with_notes(rates.to_dataset(name="asfr"), [*shares.notes, note])


def _population(found: Estimates, period: int) -> xr.Dataset:
    steps = found.tables["population"]
    table = steps.get(period) or next(iter(steps.values()))
    figures, notes = table.figures, list(table.notes)
    if period == 5 and 5 not in steps:
        figures = figures[figures["year"] % 5 == 0]
    figures = grid.common_age_groups(grid.by_age(figures, table.source, notes), True, notes)
    data = _dataset(
        replace(table, figures=figures.assign(span=1), notes=notes), "count", "sex", "age"
    )
    return data.assign_attrs(date=table.date)


def _migration(table: Table, found: Estimates, period: int) -> xr.Dataset:
    """Totals over sex and age, a year. `Estimates` holds them so already."""
    data = _dataset(table, "count")
    if "population" not in found.tables:
        return data
    counts = _population(found, min(found.tables["population"]))
    people = counts["count"].sum(["sex", "age"], skipna=False).reindex_like(data["population"])
    # Time in years, with 2000.0 the middle of 2000.
    people["year"] = people["year"] - 0.5 * (counts.attrs["date"] == "1 January")
    years = data["year"].to_numpy()
    ends = (years - 3, years + 2) if period == 5 else (years - 0.5, years + 0.5)
    if period == 1 and counts.attrs["date"] == "mid-year":
        ends = (years, years)
    if people.sizes["year"] < 2:
        return data
    mean = sum(people.interp(year=end).assign_coords(year=years) for end in ends) / 2
    return data.assign(rate=1000 * data["count"] / mean)


def _aligned(parts: dict[str, xr.Dataset], found: Estimates) -> dict[str, xr.Dataset]:
    names = np.array(sorted(found.codes), dtype=str)
    codes = ("population", [found.codes[name] for name in names])
    return {
        part: grid.with_notes(
            data.drop_vars("code", errors="ignore")
            .reindex(population=names)
            .assign_coords(code=codes),
            [*found.notes, *grid.notes_of(data)],
        )
        for part, data in parts.items()
    }
