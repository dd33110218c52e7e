"""A whole revision of the UN's World Population Prospects."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import calendar, grid
from bayesmort.data.calendar import DATES, MID_YEAR, PERIOD
from bayesmort.data.fertility import check_fertility
from bayesmort.data.labels import MID_TO_MID
from bayesmort.data.mortality import mortality_of
from bayesmort.data.tables.figures import Table
from bayesmort.data.wpp_files import Estimates, folder_estimates
from bayesmort.errors import InputError, listing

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
    # Makes the parts of any period. A copy with other parts does not take it along.
    _parts_at: Callable[[int], dict[str, xr.Dataset]] | None = field(
        default=None, init=False, compare=False
    )

    def _at_each_period(self) -> list[dict[str, xr.Dataset]]:
        """The annual parts and then the five-year ones, as far as the folder has them."""
        if self._parts_at is None:
            return [self.parts]
        return [self.parts if n == self.period else self._parts_at(n) for n in (1, PERIOD)]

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

    Parameters
    ----------
    folder : path
        The files of one revision.
    period : int
        1 or 5 years. The default is 1 if the folder has everything annually. Annual figures are
        averaged to five-year periods where needed; 2015-2020 is labelled 2018. `project_world` uses
        the annual estimates too, unless this is given as 5.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> columns = {"LocID": 404, "Location": "Kenya", "Time": [2022, 2023], "TFR": [3.3, 3.2]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = f"{folder}/WPP2024_Demographic_Indicators_Medium.csv"
    ...     pd.DataFrame(columns).to_csv(file, index=False)
    ...     bm.read_wpp(folder).fertility["tfr"].values
    array([[3.3, 3.2]])
    """
    if period not in (None, 1, 5):
        raise InputError(f"period must be 1 or 5 years, not {period!r}.")
    found = folder_estimates(Path(folder).expanduser())
    step = period or (1 if all(1 in steps for steps in found.tables.values()) else PERIOD)
    counts = {n: _population(table) for n, table in found.tables.get("population", {}).items()}
    if not (parts := _parts(found, counts, step)):
        raise InputError(f"{folder} has five-year figures only. Give period=5.")
    wpp = WPP(found.revision, step, parts)
    if period != PERIOD:
        object.__setattr__(wpp, "_parts_at", partial(_parts, found, counts))
    return wpp


def _parts(found: Estimates, counts: dict[int, xr.Dataset], period: int) -> dict[str, xr.Dataset]:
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
    if counts:
        people = counts.get(period, next(iter(counts.values())))
        parts["population"] = people if period == 1 else people.sel(year=people["year"] % 5 == 0)
    if "migration" in flows:
        parts["migration"] = _migration(
            flows["migration"], [counts[n] for n in sorted(counts)], period
        )
    if "sex_ratio" in flows:
        parts["sex_ratio"] = _dataset(flows["sex_ratio"], "sex_ratio")
    return _aligned(parts, found)


def _by_period(steps: dict[int, Table], period: int) -> Table | None:
    if period in steps or period == 1:
        return steps.get(period)
    figures = steps[1].figures
    keys = ["population", "code", "sex", "quantity", "age", "width", "year"]
    (weights,) = calendar.span_weights(np.arange(PERIOD + 1), 1, [DATES[MID_YEAR]], PERIOD)
    shifted = pd.concat(
        figures.assign(year=figures["year"] - lag, value=figures["value"] * weight)[
            (figures["year"] - lag) % 5 == 0
        ]
        for lag, weight in enumerate(weights)
    )
    means = shifted.groupby(keys, dropna=False)["value"].sum(min_count=len(weights))
    figures = means.dropna().reset_index().assign(span=5, mark=MID_TO_MID, line=0)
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


def _population(table: Table) -> xr.Dataset:
    figures, notes = table.figures, list(table.notes)
    grid.refuse_rows(figures, figures["value"] < 0, "a negative count, {value:g}", table.source)
    everyone = figures.groupby(["population", "sex", "year"])["value"].transform("sum")
    grid.refuse_rows(figures, everyone == 0, "the counts of every age are zero", table.source)
    figures = grid.common_age_groups(grid.by_age(figures, table.source, notes), True, notes)
    data = _dataset(
        replace(table, figures=figures.assign(span=1), notes=notes), "count", "sex", "age"
    )
    return data.assign_attrs(date=table.date)


def _migration(table: Table, counts: list[xr.Dataset], period: int) -> xr.Dataset:
    """Totals over sex and age, a year. `Estimates` holds them so already."""
    data = _dataset(table, "count")
    if not counts:
        return data
    date = counts[0].attrs["date"]
    totals = [
        each["count"].sum(["sex", "age"], skipna=False).to_pandas()
        for each in counts
        if each.attrs["date"] == date
    ]
    people = reduce(pd.DataFrame.combine_first, totals).sort_index(axis=1)
    people = people.reindex(data["population"].to_numpy())
    migrants, labels = data["count"].to_numpy(), data["year"].to_numpy()
    middles, counted_at = calendar.middles(labels, period), people.columns + DATES.get(date, 0.5)
    # A period's mean population is that of its ends, and a year's that of its middle.
    times = [middles - period / 2, middles + period / 2] if period == PERIOD else [middles]
    mean = np.array(
        [
            np.mean([_people_at(at, counted_at, own, middles, period * moved) for at in times], 0)
            for own, moved in zip(people.to_numpy(), migrants, strict=True)
        ]
    )
    return data.assign(rate=1000 * data["count"] / mean) if people.shape[1] > 1 else data


def _people_at(
    times: np.ndarray,
    counted_at: pd.Index,
    counts: np.ndarray,
    middles: np.ndarray,
    moved: np.ndarray,
) -> np.ndarray:
    """One country's total, between its counts and for up to five years after the last.

    After the last, it gains the migrants who `moved`, and its natural increase stays as it was.
    """
    at, counts = counted_at.to_numpy()[np.isfinite(counts)], counts[np.isfinite(counts)]
    if len(at) < 2:
        return np.full(len(times), np.nan)
    ends = middles + calendar.year_step(middles) / 2
    gained = partial(np.interp, xp=ends, fp=np.nancumsum(moved))
    natural = (np.diff(counts[-2:]) - np.diff(gained(at[-2:]))) / np.diff(at[-2:])
    later = counts[-1] + natural * (times - at[-1]) + gained(times) - gained(at[-1])
    later = np.where((times <= at[-1] + PERIOD) & (later > 0), later, np.nan)
    return np.where(times > at[-1], later, np.interp(times, at, counts, left=np.nan))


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
