"""What a file was understood to hold."""

import warnings
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bayesmort.data.advice import advised
from bayesmort.data.estimates import drop_projections
from bayesmort.data.labels import OPEN
from bayesmort.data.places import drop_aggregates
from bayesmort.data.table import ReadOptions, Source, Table, load_table, table_as_stated
from bayesmort.errors import InputError, listing, spans


@advised
def read_table(source: Source, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Every figure of a file, one a row, as the readers see it before they check or combine.

    The columns are population, code, sex, year (the first of a period), span, age, age_width,
    quantity and value. This also reads what no model takes, such as births and life expectancy.
    The UN's R packages state no unit: their counts stay as written, with a column `unit`.
    `attrs["notes"]` lists what was left out, and a total that does not hold is a warning.

    Parameters
    ----------
    source : path, DataFrame or Dataset
        Any table that a reader takes.
    **options
        As for `read_mortality`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"year": [2019, 2020], "tfr": [1.7, 1.6]})
    >>> bm.read_table(frame)[["quantity", "value"]].to_numpy().tolist()
    [['tfr', 1.7], ['tfr', 1.6]]
    """
    table = table_as_stated(source, options)
    figures = table.figures.rename(columns={"width": "age_width"})
    columns = ["population", "code", "sex", "year", "span", "age", "age_width", "quantity", "value"]
    columns += [name for name in ("variant", "trajectory") if name in figures]
    if "category" in figures and figures.duplicated(figures[columns].columns.drop("value")).any():
        columns.append("category")
    frame = figures[columns].assign(**{"unit": "thousands"} if table.in_thousands else {})
    for fault in _faults(table):
        warnings.warn(f"{table.source}, {fault}", stacklevel=3)
    frame.attrs["notes"] = "\n".join(table.notes)
    return frame


@advised
def describe(
    source: Source, *, date: str | None = None, **options: Unpack[ReadOptions]
) -> dict[str, str]:
    """Kind, populations, years, ages, gaps and units, in words."""
    table = load_table(source, options, date=date)
    figures = table.figures
    _note_what_readers_leave_out(table)
    populations = [name for name in figures["population"].unique() if name]
    value, kind = figures["value"], table.holds()
    if (
        table.quantities == [""]
        and figures["age"].isna().all()
        and value.between(0.3, 15).mean() > 0.5
    ):
        kind = "not stated; the figures are the size of total fertility rates (tfr)"
    found = {
        "format": table.format,
        "publisher": table.publisher or "not recognised, so read by its headings",
        "kind": kind,
        "populations": f"{len(populations)}: {listing(populations)}"
        if populations
        else "not named",
        "sexes": listing(filter(None, figures["sex"].unique())),
        "years": _years(figures),
        "ages": _ages(figures),
        "gaps": _gaps(figures),
        "values": "; ".join(
            f"{name or 'all'} {part.min():,.6g} to {part.max():,.6g}"
            for name, part in value.groupby(figures["quantity"], sort=False)
        ),
        "units": " ".join(table.units) or "as written: none is stated",
        "unused columns": listing(table.unused, 12),
        "figures": f"{value.count():,} read, {table.left_out.total():,} left out",
    }
    if table.left_out:
        found["left out"] = "; ".join(f"{n:,}, as {why}" for why, n in table.left_out.items())
    if faults := _faults(table):
        found["wrong totals"] = " ".join(faults)
    if table.date or "population" in table.quantities:
        found["counted on"] = table.date or "not stated (see --date)"
    notes = [note for note in table.notes if note not in table.accounts()]
    return found | ({"notes": " ".join(notes)} if notes else {})


def _note_what_readers_leave_out(table: Table) -> None:
    trial, verb = replace(table, notes=[]), "A model would not see"
    drop_aggregates(trial, verb=verb)
    try:
        drop_projections(trial, verb=verb)
    except InputError as doubt:
        trial.notes.append(str(doubt))
    table.notes += trial.notes


def _faults(table: Table) -> list[str]:
    return [fault for quantity, fault in table.faults.items() if quantity]


def _years(figures: pd.DataFrame) -> str:
    if figures["year"].isna().all():
        return "none"
    first, last, span = figures["year"].min(), figures["year"].max(), figures["span"].max()
    if span == 1:
        return f"{first:.0f}-{last:.0f}, single years"
    return f"periods of {span} years, the first starting in {first:.0f} and the last in {last:.0f}"


def _ages(figures: pd.DataFrame) -> str:
    groups = figures[["age", "width"]].dropna().drop_duplicates().sort_values("age")
    if groups.empty:
        return "none"
    last, width = groups.iloc[-1]
    end = f"{last:.0f}+" if width == OPEN else f"{last + width - 1:.0f}"
    kind = "single years" if groups["width"].median() == 1 else f"{len(groups)} groups"
    return f"{groups['age'].min():.0f} to {end}, {kind}"


def _gaps(figures: pd.DataFrame) -> str:
    years = np.unique(figures.loc[figures["value"].notna(), "year"].dropna())
    missing = f"{figures['value'].isna().sum():,} of {len(figures):,} figures are missing"
    if len(years) < 2:
        return missing
    step = int(np.diff(years).min())
    absent = np.setdiff1d(np.arange(years[0], years[-1], step), years)
    return missing + (f"; no figures for {spans(absent, step)}" if len(absent) else "")
