"""Population counts and net migration."""

import os
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.estimates import drop_projections, note_projections
from bayesmort.data.mortality_checks import DIMS
from bayesmort.data.places import drop_aggregates
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.data.tables.titles import YEAR_FROM_TITLE
from bayesmort.errors import InputError, listing


def read_population(
    source: Source | Sequence[Source], *more: Source, **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read `count` by population, sex, year and age, in single years or groups.

    Give several sources where each sex or place has its own. In a year of changed territory the
    count is that after the change (HMD's `1973+`).
    """
    notes: list[str] = []
    tables = [load_table(each, options) for each in grid.flatten([source, *more])]
    shared = os.path.commonprefix([grid.fallback_name(table) for table in tables]).strip("_- ")
    figures = pd.concat(
        [_counts(table, shared or "population", options, notes) for table in tables]
    )
    grid.refuse_duplicates(figures, list(DIMS), listing(table.source for table in tables))
    count = grid.to_array(grid.common_age_groups(figures, True, notes), DIMS)
    return grid.with_notes(count.to_dataset(name="count"), notes)


def _counts(table: Table, name: str, options: ReadOptions, every: list[str]) -> pd.DataFrame:
    grid.name_populations(table, name)
    if (
        "population" in table.quantities
        and table.figures.query("quantity == 'population'")["age"].isna().all()
    ):
        raise InputError(
            f"{table.source} has no population by age, only totals."
            + " If a column holds ages, name it with --column age=NAME." * (not table.publisher)
        )
    drop_aggregates(table)
    drop_projections(table)
    notes = table.notes
    if table.date:
        notes.append(f"The counts are for {table.date}.")
    figures = grid.with_years(grid.figures_of(table, "population"), table.source)
    if (figures["mark"] == "-").any():
        notes.append("Left out the counts before each change of territory.")
    figures = grid.with_sexes(
        grid.by_age(figures[figures["mark"] != "-"], table.source, notes), notes
    )
    grid.refuse_rows(figures, figures["value"] < 0, "a negative count, {value:g}", table.source)
    if table.path and not (options.get("scale") or options.get("decimal") or _has_unit(table)):
        _refuse_thousandths(figures["value"].dropna(), table.source)
    every += notes
    return figures


def _has_unit(table: Table) -> bool:
    return any("multiplied" in note for note in table.notes)


def _refuse_thousandths(counts: pd.Series, source: str) -> None:
    """Counts of people to exactly three decimals are thousands, or 1.234 is 1,234."""
    if (
        len(counts)
        and (abs(counts - counts.round(3)) < 1e-9).all()
        and (abs(counts - counts.round(2)) > 1e-9).mean() > 0.5
    ):
        raise InputError(
            f"{source} counts people to three decimals. Give --scale 1000 if they are thousands, "
            "--decimal , if the point separates thousands, and --scale 1 if they are persons."
        )


def read_migration(source: Source, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read `migration`, net persons a year, by whichever of sex, age, year and draw it has.

    A `trajectory` or `draw` column makes it an ensemble. Five-year totals are spread evenly.
    A publisher's projected years are kept, with a note, since they serve as an assumption.
    """
    table = load_table(source, options)
    notes = table.notes
    if (
        table.path
        and "thousand" in table.path.name.lower()
        and not _has_unit(table)
        and not options.get("scale")
    ):
        table.figures["value"] *= 1000
        notes.append(
            "The file's name says thousands, so figures were multiplied by 1,000 (--scale)."
        )
    places = table.figures.drop_duplicates(["population", "code"])
    if places["population"].duplicated().any():
        drop_aggregates(table)  # the UN lists some regions under two codes
    note_projections(table)
    if YEAR_FROM_TITLE in notes and table.figures["span"].max() == 1:
        notes.remove(YEAR_FROM_TITLE)
        table.figures = table.figures.assign(year=np.nan)  # one profile, to serve for every year
    figures = grid.figures_of(table, "migration")
    if figures["age"].notna().any():
        figures = grid.by_age(figures, table.source, notes)
    if {"female", "male"} <= set(figures["sex"]):
        if (figures["sex"] == "total").any():
            notes.append("Left out the figures for both sexes together.")
        figures = figures[figures["sex"] != "total"]
    if (span := figures["span"].max()) > 1:
        figures = figures.loc[figures.index.repeat(figures["span"])]
        figures["year"] += figures.groupby(level=0).cumcount()
        figures["value"] /= figures["span"]
        notes.append(f"Migration over periods of {span} years was spread evenly over their years.")
    if "trajectory" in figures:
        figures["draw"] = figures["trajectory"].factorize()[0]
    present = {
        "population": (figures["population"] != "").all(),
        "sex": figures["sex"].isin(["female", "male"]).all(),
        "draw": "draw" in figures,
        "year": figures["year"].notna().all(),
        "age": figures["age"].notna().all(),
    }
    dims = [dim for dim, there in present.items() if there]
    grid.refuse_duplicates(figures, dims, table.source)
    if figures["population"].nunique() == 1 or figures["value"].isna().all():
        grid.refuse_rows(figures, np.isnan(figures["value"]), "a missing figure", table.source)
    migration = grid.to_array(figures, dims)
    if migration.isnull().any() and "population" not in dims:
        raise InputError(f"{table.source} lacks rows for some combinations of {', '.join(dims)}.")
    return grid.with_notes(migration.to_dataset(name="migration"), notes)
