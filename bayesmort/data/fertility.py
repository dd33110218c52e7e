"""Total and age-specific fertility."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.advice import advised
from bayesmort.data.births import closed_at_both_ends, rates_from_births
from bayesmort.data.calendar import year_step
from bayesmort.data.estimates import drop_projections
from bayesmort.data.mortality_checks import first_cell
from bayesmort.data.places import drop_aggregates, with_un_codes
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.errors import InputError, Remedy, listing, spans
from bayesmort.notes import Code, Note

HIGHEST_TFR = 15
ONLY_SHARES = Note("These are shares of the TFR, and give only the age pattern.", Code.SHARES_ONLY)


@advised
def read_fertility(
    *sources: Source | Sequence[Source],
    locations: str | Path | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """Read the total fertility rate by population and year.

    Age-specific rates are summed. The UN's 2015-2020 is labelled 2018, and 2015-2019 is 2017.
    Regions and income groups are left out, by the UN's `locations` file if one is given and
    otherwise by their codes and names. `attrs["notes"]` lists what the reader decided.

    Parameters
    ----------
    sources : path, DataFrame, Dataset or a sequence of them
        Tables of the TFR, of rates by age, or of births and women as for `read_asfr`.
    locations : path
        The UN's list of locations, to tell countries from regions.
    **options
        As for `read_mortality`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"country": "Japan", "year": ["2010-2015", "2015-2020"], "tfr": 1.4})
    >>> bm.read_fertility(frame)["year"].values
    array([2013, 2018])
    """
    notes: list[str] = []
    tables = []
    for source in grid.flatten(sources):
        if grid.is_folder(source):
            tables += _from_folder(Path(source).expanduser(), options, notes)  # type: ignore[arg-type]
        else:
            tables.append(load_table(source, options))
    tables = _with_rates([_prepared(table, locations) for table in tables])
    figures = pd.concat([_total_fertility(table, notes) for table in tables])
    source = listing(table.source for table in tables)
    _require_one_period_length(figures, source)
    grid.refuse_duplicates(figures, ["population", "year"], source)
    figures["year"] = grid.period_years(figures)
    tfr = grid.to_array(figures, ("population", "year")).dropna("population", how="all")
    known = tfr["year"][tfr.notnull().any("population")].to_numpy()
    if not len(known):
        raise InputError(f"{source} holds no figures: every TFR is missing.")
    data = tfr.sel(year=slice(known[0], known[-1])).to_dataset(name="tfr")
    return grid.with_notes(check_fertility(with_un_codes(data, figures)), notes)


def check_fertility(data: xr.Dataset) -> xr.Dataset:
    """The data in their standard shape, on a regular grid of years."""
    data = grid.with_dimensions(data, ("population", "year"))
    if "tfr" not in data:
        raise InputError(f"Fertility data need a variable tfr; found {listing(data)}.")
    if (bad := (data["tfr"] <= 0) | (data["tfr"] > HIGHEST_TFR)).any():
        raise InputError(f"A TFR outside 0 to {HIGHEST_TFR}: {first_cell(bad)}.")
    years = data["year"].to_numpy()
    return data[["tfr"]].reindex(year=np.arange(years[0], years[-1] + 1, year_step(years)))


def last_observed(data: xr.Dataset) -> pd.Series:
    """Each population's latest TFR. Imported trajectories have no history, and so none."""
    if "tfr" not in data:
        return pd.Series(dtype=float)
    return (
        pd.DataFrame(data["tfr"].to_numpy(), data["population"].to_numpy())
        .ffill(axis=1)
        .iloc[:, -1]
    )


@advised
def read_asfr(
    source: Source | Sequence[Source], *more: Source, **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read `asfr`, in births per woman and year, by population, year and age.

    Percentages of the TFR become shares, with a note: they give an age pattern and no TFR.

    Parameters
    ----------
    source, *more : path, DataFrame or Dataset
        Tables by year and age of the mother: of rates, or of births and of women (or their
        exposure). Women who were counted on 1 January are averaged over successive years.
    **options
        As for `read_mortality`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"year": 2020, "age": range(15, 50), "asfr": 0.05})
    >>> round(bm.read_asfr(frame)["asfr"].sum().item(), 2)
    1.75
    """
    notes: list[str] = []
    tables = [_prepared(load_table(each, options), None) for each in grid.flatten([source, *more])]
    tables, dims = _with_rates(tables), ["population", "year", "age"]
    figures = pd.concat([_age_specific(table, notes, pattern=True) for table in tables])
    grid.refuse_duplicates(figures, dims, listing(table.source for table in tables))
    asfr = grid.to_array(figures.assign(year=grid.period_years(figures)), dims)
    notes = [note for table in tables for note in table.notes] + notes
    return grid.with_notes(asfr.to_dataset(name="asfr"), notes)


def _from_folder(folder: Path, options: ReadOptions, notes: list[str]) -> list[Table]:
    tables = grid.folder_tables(folder, options, notes)
    for quantity in ("tfr", "asfr"):
        if found := [table for table in tables if quantity in table.quantities]:
            return found
    raise InputError(
        f"{folder} has no file that says it holds fertility rates. Name the file itself"
        + (f": {listing(Path(table.source).name for table in tables)}." if tables else ".")
    )


def _prepared(table: Table, locations: str | Path | None) -> Table:
    grid.with_years(table.figures, table.source)
    drop_aggregates(table, locations)
    grid.drop_empty_places(table)
    drop_projections(table, by_country=True)
    return table


def _with_rates(tables: list[Table]) -> list[Table]:
    """The tables of rates, or else the one that births and women make."""
    held = {name for table in tables for name in table.quantities}
    made = "births" in held and not held & {"tfr", "asfr", "any_rate", "fertility_share"}
    tables = [rates_from_births(tables)] if made else tables
    for table in tables:
        grid.name_populations(table, grid.fallback_name(table))
    return tables


def _total_fertility(table: Table, notes: list[str]) -> pd.DataFrame:
    if "tfr" in table.quantities or table.figures["age"].isna().all():
        figures = grid.figures_of(table, "tfr", ("", "any_rate", "asfr"))
    else:
        rates = _age_specific(table, notes)
        rates = rates.assign(value=rates["value"] * rates["width"], lost=rates["value"].isna())
        figures = (
            rates.groupby(["population", "code", "year", "span", "mark"], as_index=False)
            .agg(
                value=("value", "sum"),
                lost=("lost", "any"),
                line=("line", "first"),
                youngest=("age", "min"),
                oldest=("age", "max"),
                ages=("width", "sum"),
            )
            .assign(sex="", age=np.nan)
        )
        short = (figures["youngest"] > 15) | (figures["oldest"] < 40)
        short |= figures["ages"] <= figures["oldest"] - figures["youngest"]
        grid.refuse_rows(figures, short, "the rates do not cover ages 15 to 44", table.source)
        figures["value"] = figures["value"].mask(figures["lost"])
        notes.append("The TFR is the sum of the age-specific rates.")
    notes += table.notes
    bad = (figures["value"] <= 0) | (figures["value"] > HIGHEST_TFR)
    grid.refuse_rows(
        figures, bad, f"a TFR of {{value:g}} is outside 0 to {HIGHEST_TFR}", table.source
    )
    return figures


def _age_specific(table: Table, notes: list[str], pattern: bool = False) -> pd.DataFrame:
    accepted = ("", "any_rate", "fertility_share")
    figures = grid.by_age(grid.figures_of(table, "asfr", accepted), table.source, notes)
    figures = _per_woman(closed_at_both_ends(figures), table, notes)
    outside = (figures["age"] < 10) | (figures["age"] > 60)
    problem = "these do not seem to be fertility rates: {value:g} outside the ages of motherhood"
    grid.refuse_rows(figures, outside & (figures["value"] > 0), problem, table.source)
    figures = figures[~outside].copy()
    if figures.empty:
        raise InputError(f"{table.source} has no figures for the ages of motherhood.")
    problem = "a fertility rate of {value:g}"
    per_mille = Remedy("scale", 0.001, "the rates are per 1,000 women")
    totals = figures.groupby(["population", "year"])["value"].transform("sum")
    shares = totals.between(99.5, 100.5).all() or (pattern and totals.between(0.995, 1.005).all())
    if (figures["quantity"] == "fertility_share").any() or shares:
        if not pattern:
            raise InputError(
                f"{table.source} holds each age's percentage of the TFR, not rates. For the UN's "
                "rates, read the whole folder with bayesmort.read_wpp."
            )
        figures["value"] /= 100 if totals.max() > 1.01 else 1
        notes.append(ONLY_SHARES)
    grid.refuse_rows(
        figures, (figures["value"] < 0) | (figures["value"] > 1), problem, table.source, per_mille
    )
    grid.refuse_duplicates(figures, ["population", "year", "age"], table.source)
    return figures


def _per_woman(rates: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """A TFR beside the rates shows whether they are per 1,000."""
    tfr = table.figures.query("quantity == 'tfr'")["value"].sum()
    if not 900 * tfr < (rates["value"] * rates["width"]).sum() < 1100 * tfr:
        return rates
    notes.append("The rates are per 1,000 women, since they add up to 1,000 times the TFR.")
    return rates.assign(value=rates["value"] / 1000)


def _require_one_period_length(figures: pd.DataFrame, source: str) -> None:
    usual = figures["span"].mode().iloc[0]
    grid.refuse_rows(
        figures, figures["span"] != usual, "annual and five-year figures are mixed", source
    )
    if usual not in (1, 5):
        raise InputError(
            f"{source} has periods of {usual} years. Give annual or five-year figures."
        )
    if usual == 5 and year_step(np.unique(figures["year"])) == 1 and figures["year"].nunique() > 1:
        raise InputError(
            f"{source} has periods that overlap, starting {spans(figures['year'], 5)}."
        )
