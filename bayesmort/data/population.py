"""Population counts."""

import os
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.advice import advised
from bayesmort.data.calendar import MEAN
from bayesmort.data.estimates import drop_projections
from bayesmort.data.labels import BEFORE_CHANGE
from bayesmort.data.mortality_checks import DIMS
from bayesmort.data.places import drop_aggregates
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.data.tables.figures import shared_date
from bayesmort.errors import Doubt, Remedy, listing
from bayesmort.notes import Code, Note


@advised
def read_population(
    source: Source | Sequence[Source],
    *more: Source,
    date: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """Read `count` by population, sex, year and age, in single years or groups.

    In a year of changed territory the count is that after the change (HMD's `1973+`). The variable
    `count_before_change` then has those of the old territory, where they differ.

    Parameters
    ----------
    source, *more : path, DataFrame or Dataset
        Give several where each sex or place has its own.
    date : str
        When the people were counted, where a source does not say: "1 January", "mid-year", "31
        December" or "mean". It is kept in `attrs["date"]`, and 31 December counts as the next 1
        January.
    **options
        As for `read_mortality`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"year": 2020, "age": [0, 1], "sex": "female", "population": 5000})
    >>> bm.read_population(frame, date="31 December")["year"].values
    array([2021])
    """
    notes: list[str] = []
    sources = grid.flatten([source, *more])
    tables = [load_table(each, options, date=date, compact=True) for each in sources]
    for table, each in zip(tables, sources, strict=True):
        _restore_territory(table, each)
    shared = os.path.commonprefix([grid.fallback_name(table) for table in tables]).strip("_- ")
    figures = pd.concat(
        [_counts(table, shared or "population", options, notes) for table in tables]
    )
    grid.refuse_duplicates(figures, list(DIMS), listing(table.source for table in tables))
    count = grid.to_array(grid.common_age_groups(figures, True, notes), DIMS)
    data = count.to_dataset(name="count")
    if len(before := pd.concat(map(_before_changes, tables))):
        data[BEFORE_CHANGE] = _in_the_groups_of(count, before)
    date = _date_of_all(tables, notes)
    data = grid.with_notes(data, notes)
    return data.assign_attrs(date=date) if date else data


def _date_of_all(tables: list[Table], notes: list[str]) -> str | None:
    date = shared_date(table.date for table in tables)
    if date is None:
        each = listing(f"{table.source} ({table.date})" for table in tables if table.date)
        text = f"The counts have different dates, so none was kept for them: {each}."
        notes.append(Note(text, Code.WARNING))
    elif date and (silent := [table.source for table in tables if not table.date]):
        text = f"No date is stated in {listing(silent)}. That of the others was taken: {date}."
        notes.append(Note(f"{text} If it differs, see --date.", Code.WARNING))
    return date


def _restore_territory(table: Table, source: Source) -> None:
    """Add the counts before each change of territory that a Dataset of ours implies."""
    if isinstance(source, xr.Dataset) and BEFORE_CHANGE in source:
        figures = table.figures
        # Line 1 is the heading.
        earlier = source.to_dataframe()[BEFORE_CHANGE].to_numpy()[figures["line"] - 2]
        before = figures.assign(mark="-", value=np.where(earlier > 0, earlier, figures["value"]))
        changed = figures["year"].isin(figures["year"][earlier > 0])
        table.figures = pd.concat([figures, before[changed]], ignore_index=True)


def _before_changes(table: Table) -> pd.DataFrame:
    quantity = "population" if "population" in table.quantities else ""
    rows = table.figures[table.figures["mark"] == "-"].query(f"age >= 0 & quantity == '{quantity}'")
    return grid.with_sexes(grid.by_age(rows, table.source, []), []) if len(rows) else rows


def _in_the_groups_of(count: xr.DataArray, before: pd.DataFrame) -> xr.Variable:
    """The counts `before` each change, where they are complete and differ from `count`."""
    ages = count["age"].to_numpy()
    before = before[before["age"] >= ages[0]]
    before = before.assign(age=ages[np.searchsorted(ages, before["age"], side="right") - 1])
    sums = before.dropna(subset="value").groupby(list(DIMS))[["value", "width"]].sum()
    cells = pd.MultiIndex.from_product([count.indexes[dim] for dim in DIMS])
    value, width = (part.to_numpy().reshape(count.shape) for _, part in sums.reindex(cells).items())
    after = count.to_numpy()
    known = (value > 0) & (after > 0) & (value != after) & (width == count["age_width"].to_numpy())
    return xr.Variable(DIMS, np.where(known, value, np.nan))


def _counts(table: Table, name: str, options: ReadOptions, every: list[str]) -> pd.DataFrame:
    grid.name_populations(table, name)
    if (
        "population" in table.quantities
        and table.figures["age"][table.figures["quantity"] == "population"].isna().all()
    ):
        raise Doubt(
            f"{table.source} has no population by age, only totals.", Remedy("columns", "age")
        )
    drop_aggregates(table)
    grid.drop_empty_places(table)
    drop_projections(table)
    notes = table.notes
    if table.date:
        when = "each year's mean population" if table.date == MEAN else f"for {table.date}"
        notes.append(f"The counts are {when}.")
    figures = grid.with_years(grid.figures_of(table, "population"), table.source)
    if (figures["mark"] == "-").any():
        notes.append("In a year of changed territory, the counts are those after the change.")
    figures = grid.with_sexes(
        grid.by_age(figures[figures["mark"] != "-"], table.source, notes), notes
    )
    grid.refuse_rows(figures, figures["value"] < 0, "a negative count, {value:g}", table.source)
    if table.path and not (options.get("scale") or options.get("decimal") or table.units):
        grid.refuse_thousandths(figures["value"].dropna(), table.source)
    every += notes
    return figures
