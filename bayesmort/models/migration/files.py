"""Migration rates from a folder of the UN's, or from a file of counts and one of populations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.calendar import DATES, MID_YEAR
from bayesmort.data.migration import net_migration, read_migration, scale_warnings
from bayesmort.data.places import country_code, drop_aggregates, match_population, same_place
from bayesmort.data.side_tables import read_beside
from bayesmort.data.table import ReadOptions, load_table
from bayesmort.data.wpp import read_wpp
from bayesmort.errors import InputError, listing, spans, warn_input
from bayesmort.models.migration.rates import check_rates

# From this age on, a blank cannot move a total that matters to a rate.
_FEW_LIVE = 100


def read_rates(
    source: Path,
    base: Path | None,
    period: int | None,
    options: ReadOptions,
    date: str | None = None,
) -> xr.Dataset:
    """`count` and `rate`. Without a `base`, a file must have a rate, or the population too.

    A rate is per 1,000 of the population at mid-year. `date` is that of the population counts.
    """
    if grid.is_folder(source):
        if base or date or any(options.values()):
            raise InputError(
                "--base, --date and the options for reading apply to a file, not a folder."
            )
        return read_wpp(source, period).migration
    if period:
        raise InputError("--period applies to a folder of World Population Prospects.")
    moves = read_migration(source, **options)
    net = net_migration(moves)
    if "draw" in net.dims or "year" not in net.dims:
        raise InputError(f"{source} must hold one past series of net migration, by year.")
    if not base and not date and "rate" in moves and moves["rate"].dims == net.dims:
        return check_rates(moves)
    net = net.sum({"sex", "age"} & set(net.dims), skipna=False)
    people, date = (
        read_beside(lambda file, **text: _people(file, text, date, is_base=True), base, options)
        if base
        else _people(source, options, date)
    )
    names = people["population"].to_numpy().tolist()
    if "population" not in net.dims:
        if len(names) > 1:
            raise InputError(f"{source} names no population, and {base} holds several.")
        net = net.expand_dims(population=names)
    size, places = xr.full_like(net, np.nan, float), net["population"].to_numpy().tolist()
    for name, row in zip(places, size.data, strict=True):
        alone = len(names) == len(places) == 1
        own = people.sel(population=names[0] if alone else match_population(name, names, "--base"))
        if alone and people.attrs["named"] and not (options.get("name") or same_place(name, names)):
            raise InputError(
                f"The migration is that of {name}, and the base that of {names[0]}. If they are "
                f"one place, give --name '{names[0]}'."
            )
        if own.isnull().all():
            raise InputError(f"{base or source} has no year with a population above 0 for {name}.")
        row[:] = _at_mid_year(own, net["year"].data, date)
    if (net * size).isnull().all():
        raise InputError(
            f"The population is given for {spans(people['year'])}, and migration for "
            f"{spans(net['year'])}."
        )
    count, rate = (net * size / 1000, net) if net.name == "rate" else (net, 1000 * net / size)
    notes = [*grid.notes_of(moves), *scale_warnings(rate.to_numpy(), places)]
    note = "Rates are per 1,000 of the population " + (
        f"at mid-year, from counts that are dated '{date}'."
        if date
        else "that is given for the same year, on a date that is not stated (see --date)."
    )
    notes += [note] * (net.name != "rate")
    return grid.with_notes(xr.Dataset({"count": count, "rate": rate}), notes)


def _at_mid_year(people: xr.DataArray, years: np.ndarray, date: str) -> np.ndarray:
    """On a line between the counts. The first and the last also serve for the half year beyond."""
    known = people.rename("size").to_series().dropna().reset_index()
    times = known["year"] + DATES[date or MID_YEAR]
    # A count before a change of territory closes the year before, and the one after opens its own.
    line = known.assign(time=times - 1e-9 * known["closing"]).sort_values("time")
    size = np.interp(years + 0.5, line["time"], line["size"])
    return np.where((years + 1 >= times.min()) & (years <= times.max()), size, np.nan)


def _people(
    source: Path, options: Any, date: str | None, is_base: bool = False
) -> tuple[xr.DataArray, str]:
    """Totals (population, year, closing), and their date."""
    table = load_table(source, options, date=date)
    if not is_base and "population" not in table.quantities:
        raise InputError(
            f"A rate needs the population, and {source} holds {table.holds()}. Give a file of "
            "population counts with --base, or a whole folder of World Population Prospects."
        )
    named = (table.figures["population"] != "").any() or country_code(grid.fallback_name(table))
    grid.name_populations(table, grid.fallback_name(table))
    drop_aggregates(table)
    figures = grid.with_years(grid.figures_of(table, "population"), table.source)
    figures = figures.assign(closing=figures["mark"] == "-")
    if figures["age"].notna().any():
        figures = grid.by_age(figures, table.source, [])
    sexes = set(figures["sex"])
    if {"female", "male"} <= sexes:
        figures = figures[figures["sex"].isin(["female", "male"])]
    elif sexes & {"female", "male"}:
        raise InputError(f"{source} counts one sex only, and a rate needs everyone.")
    keys = ["population", "year", "closing"]
    grid.refuse_duplicates(figures, [*keys, "sex", "age"], table.source)
    totals = _complete_totals(figures, keys, table.source).to_xarray()
    return totals.where(totals > 0).assign_attrs(named=bool(named)), table.date


def _complete_totals(figures: pd.DataFrame, keys: list[str], source: str) -> pd.Series:
    """A year that lacks a part of its people is refused, or left out if there are other places."""
    grid.refuse_rows(figures, figures["value"] < 0, "a negative count, {value:g}", source)
    totals = figures.groupby(keys)["value"].sum(min_count=1)
    rows = figures[~(figures["age"] >= _FEW_LIVE)].sort_values("age")
    starts = (rows["age"] + rows["width"]).groupby([rows[key] for key in [*keys, "sex"]]).shift()
    lacking = rows["value"].isna() | (rows["age"] > starts.fillna(0))
    lacking |= rows.groupby(keys)["sex"].transform("nunique") < rows["sex"].nunique()
    rows = rows[lacking & (rows.groupby(keys)["value"].transform("count") > 0)]
    problem = "a count is blank, or an age or a sex is absent, so the year has no total"
    if figures["population"].nunique() == 1:
        grid.refuse_rows(rows, rows["year"].notna(), problem, source)
    elif len(rows):
        places = rows.groupby("population")["year"].agg(spans)
        where = listing(f"{name} ({years})" for name, years in places.items())
        warn_input(f"{source}: {problem} and is left out, in {where}.")
    return totals.mask(totals.index.isin(rows.set_index(keys).index))
