"""Mortality data from files and folders: which is which, and whose they are."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.advice import advised
from bayesmort.data.calendar import MEAN, MID_YEAR
from bayesmort.data.estimates import drop_projections
from bayesmort.data.labels import OPEN, place_key
from bayesmort.data.mortality_checks import DIMS, check_mortality
from bayesmort.data.mortality_recipes import USABLE, as_counts, best_recipes, with_common_open_age
from bayesmort.data.places import drop_aggregates, with_un_codes
from bayesmort.data.publishers.hmd import LEXIS
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.errors import Doubt, InputError, Remedy, listing

_FILE_NAME_HINTS = {"rate": r"mx|rate", "deaths": "death", "exposure": "expos"}
_M_OR_Q = Remedy("quantity", "rate", "they are m"), Remedy("quantity", "probability", "they are q")


@advised
def read_mortality(
    *sources: Source | Sequence[Source], **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read deaths and exposures by population, sex, year and age.

    Deaths may come with exposures, rates or 1 January populations, and rates with exposures. Rates
    alone give a variable `rate`, with `deaths` and `exposure` missing. Age groups keep their first
    age as `age` and their width as `age_width`. A table of life expectancy at birth gives `e0`,
    with or without figures by age. `attrs["notes"]` lists what the reader decided.

    Parameters
    ----------
    sources : path, DataFrame, Dataset or a sequence of them
        Files, folders or tables, which are recognised by their content.
    columns : mapping
        Headings that are not recognised, by their role, such as `{"year": "Jahr"}`.
    quantity : str
        What unnamed figures are, such as "rate" (m) or "probability" (q).
    name, sex : str
        The population and the sex, where a source states none.
    scale : float
        A factor for the figures, such as 0.001 for rates per 1,000.
    decimal, encoding : str
        The decimal mark and the text encoding, where they cannot be told.
    layout : path or mapping
        A layout file, or its content, which says how to read the table in place of any guess.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"year": 2000, "age": [0, 1], "deaths": [5, 1], "exposure": 1000})
    >>> bm.read_mortality(frame, sex="female")["deaths"].sum().item()
    6.0
    """
    notes: list[str] = []
    given = grid.flatten(sources)
    loose = [load_table(source, options) for source in given if not grid.is_folder(source)]
    tables = _identified(loose, options) if loose else []
    for source in filter(grid.is_folder, given):
        tables += _from_folder(Path(source).expanduser(), options, notes)  # type: ignore[arg-type]
    for table in tables:
        if table.revision is not None or "aggregate" in table.figures or _is_e0(table):
            drop_aggregates(table)
        if _is_e0(table):
            grid.drop_empty_places(table)
            grid.note_unused(table, ["life_expectancy"], table.notes)
        drop_projections(table)
    return mortality_of(tables, notes)


def mortality_of(tables: list[Table], notes: list[str]) -> xr.Dataset:
    """The dataset from tables in which every figure has a known quantity and a population."""
    notes += [note for table in tables for note in table.notes]
    spelling: dict[str, str] = {}
    for table in tables:
        names = table.figures["population"]
        same = {name: spelling.setdefault(place_key(name) or name, name) for name in names.unique()}
        table.figures = table.figures.assign(population=names.map(same))
    by_age = [table for table in tables if not _is_e0(table)]
    data = _by_age(by_age, notes) if by_age else xr.Dataset()
    if at_birth := list(filter(_is_e0, tables)):
        data = xr.merge([data, _e0(at_birth, notes)], join="outer")
    places = pd.concat([table.figures.drop_duplicates("population") for table in tables])
    return grid.with_notes(with_un_codes(data, places), notes)


def _at_birth(table: Table) -> pd.DataFrame:
    figures = table.figures
    return figures[(figures["quantity"] == "life_expectancy") & ~(figures["age"] > 0)]


def _is_e0(table: Table) -> bool:
    """Whether life expectancy at birth is all that the table has for us."""
    figures = table.figures
    # The "mortality rate under 5" that often stands beside it is no part of a life table.
    child = (figures["quantity"] == "rate") & (figures["age"] + figures["width"] == 5)
    by_age = figures["quantity"].isin(USABLE) & figures["age"].notna() & ~child
    return not by_age.any() and len(_at_birth(table)) > 0


def _e0(tables: list[Table], notes: list[str]) -> xr.Dataset:
    source = listing(table.source for table in tables)
    figures = grid.with_sexes(grid.with_years(pd.concat(map(_at_birth, tables)), source), notes)
    figures = _labelled_periods(figures, source, notes)
    bad = (figures["value"] <= 0) | (figures["value"] > 120)
    grid.refuse_rows(figures, bad, "a life expectancy of {value:g}", source)
    grid.refuse_duplicates(figures, list(DIMS[:3]), source)
    e0 = grid.to_array(figures, DIMS[:3]).dropna("population", how="all").dropna("year", how="all")
    if not e0.size:
        raise InputError(f"{source} holds no figures: every life expectancy is missing.")
    return e0.to_dataset(name="e0")


def _by_age(tables: list[Table], notes: list[str]) -> xr.Dataset:
    parts = [_checked_figures(table, notes) for table in tables]
    figures = pd.concat(parts, ignore_index=True)
    figures = best_recipes(figures, notes)
    keys = ["population", "sex", "year", "mark", "age", "quantity"]
    grid.refuse_duplicates(figures, keys, listing(table.source for table in tables))
    counts = pd.concat([as_counts(part, notes) for _, part in figures.groupby("population")])
    counts = with_common_open_age(counts, notes)
    counts = grid.common_age_groups(counts, "rate" not in counts["quantity"].to_numpy(), notes)
    names = dict.fromkeys(["deaths", "exposure", *counts["quantity"].unique()])
    data = xr.Dataset(
        {name: grid.to_array(counts[counts["quantity"] == name], DIMS, counts) for name in names}
    )
    return check_mortality(_mark_open_age(data, notes))


def _from_folder(folder: Path, options: ReadOptions, notes: list[str]) -> list[Table]:
    tables = grid.folder_tables(folder, options, notes)
    for table in tables:
        _apply_file_name(table)
    others = [table for table in tables if not {*USABLE, "any_rate"} & set(table.quantities)]
    notes += [f"Passed over {table.source}, which holds {table.holds()}." for table in others]
    tables = [table for table in tables if not any(table is other for other in others)]
    if any(table.revision for table in tables) and len(tables) > 2:
        raise InputError(f"{folder} is a UN revision. Name its files, or use bayesmort.read_wpp.")
    if tables:
        return _finest(_identified(tables, options, folder), notes)
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and not path.is_symlink()]
    inner = [path for path in inner if not path.name.startswith((".", "__"))]
    if not inner:
        raise InputError(
            f"{folder} holds no deaths, exposures or death rates. {' '.join(notes[-1:])}"
        )
    return [table for path in inner for table in _from_folder(path, options, notes)]


def _finest(tables: list[Table], notes: list[str]) -> list[Table]:
    """An HMD download has the same figures in 1x1, 5x1, 1x5 and so on."""

    def coarseness(table: Table) -> tuple[float, ...]:
        width = np.nan_to_num(table.figures["width"].median(), nan=OPEN)
        return table.figures["span"].max(), width, table.publisher == LEXIS

    def content(table: Table) -> tuple[frozenset[str], ...]:
        return tuple(
            frozenset(table.figures[key].unique()) for key in ("population", "sex", "quantity")
        )

    best: dict[tuple[frozenset[str], ...], tuple[float, ...]] = {}
    for table in sorted(tables, key=coarseness):
        best.setdefault(content(table), coarseness(table))
    coarse = [table.source for table in tables if coarseness(table) > best[content(table)]]
    if coarse:
        notes.append(f"Passed over coarser copies of the same figures: {listing(coarse)}.")
    return [table for table in tables if table.source not in coarse]


def _apply_file_name(table: Table) -> None:
    """A file's name is the last resort for what it holds, and must not contradict its title."""
    name = table.path.name.lower() if table.path else ""
    hints = [what for what, pattern in _FILE_NAME_HINTS.items() if re.search(pattern, name)]
    if (
        hints in (["deaths"], ["exposure"])
        and {*hints, *table.quantities} == {"deaths", "exposure"}
        and len(table.quantities) == 1
    ):
        raise InputError(
            f"{table.source} is named as {hints[0]} but holds {table.holds()}: deaths and "
            "exposures seem to be swapped."
        )
    if table.quantities == [""] and hints and hints != ["deaths", "exposure"]:
        table.figures["quantity"] = hints[0]
        table.notes.append(f"{name} has no title, so it was taken for {hints[0]} by its name.")


def _identified(
    tables: list[Table], options: ReadOptions, folder: Path | None = None
) -> list[Table]:
    """Tables in which every figure has a known quantity and a population."""
    for table in tables:
        _apply_file_name(table)
    kinds = [table.quantities for table in tables]
    if not folder and kinds == [["exposure"], ["deaths"]]:
        raise InputError(
            f"Deaths and exposures are swapped: {tables[0].source} holds exposures and "
            f"{tables[1].source} deaths. Give the deaths first."
        )
    if kinds in ([[""], [""]], [["deaths"], [""]], [[""], ["exposure"]]):
        for table, quantity in zip(tables, ("deaths", "exposure"), strict=True):
            table.figures["quantity"] = quantity
        if (tables[0].figures["value"].quantile(0.9) < 1) and kinds[0] == [""]:
            tables[0].figures["quantity"] = "any_rate"
        tables[0].notes.append("The two tables were taken for deaths and exposures, in that order.")
    for table in tables:
        _require_usable(table)
    sexes = {sex for table in tables for sex in table.figures["sex"].unique()}
    if len(sexes) == 2 and "" in sexes and any(table.sex_from_name for table in tables):
        for table in tables:
            table.figures["sex"] = max(sexes)
    named = {name for table in tables for name in table.figures["population"].unique()} - {""}
    for table in tables:
        if len(named) == 1:
            table.figures["population"] = next(iter(named))
        shared = os.path.commonprefix([grid.fallback_name(table) for table in tables]).strip("_- ")
        home = folder or (table.path.resolve().parent if table.path else None)
        grid.name_populations(
            table, (shared if not folder else "") or (home.resolve().name if home else "population")
        )
    return tables


def _require_usable(table: Table) -> None:
    kinds = set(table.quantities)
    if _is_e0(table):
        return
    if "any_rate" in kinds and "exposure" in kinds and "deaths" not in kinds:
        table.figures["quantity"] = table.figures["quantity"].replace("any_rate", "rate")
        table.notes.append("The rates come with exposures, so they were taken for central rates.")
    elif "any_rate" in kinds and not USABLE & kinds - {"population"}:
        raise Doubt(
            f"{table.source}: are these central death rates (m) or probabilities of dying (q)?",
            *_M_OR_Q,
        )
    elif "" in kinds:
        raise Doubt(f"{table.source} does not say what its figures are.", *_M_OR_Q)
    elif not USABLE & kinds:
        raise InputError(f"{table.source} holds {table.holds()}, not deaths or death rates by age.")


def _checked_figures(table: Table, notes: list[str]) -> pd.DataFrame:
    figures = table.figures[table.figures["quantity"].isin(USABLE)]
    counts = set(table.quantities) <= {"deaths", "exposure"}  # perhaps known only by now
    table.require_sound([*USABLE, *[""] * counts])
    grid.note_unused(table, USABLE, notes)
    parts = figures["value"][figures["quantity"] == "population"].dropna() % 1
    halves = parts.isin([0, 0.5]).all() and parts.mean() > 0.15  # only means have half persons
    if (
        (table.date in (MID_YEAR, MEAN) or halves and not table.date)
        and "exposure" not in table.quantities
        and "population" in table.quantities
    ):
        figures = figures.assign(quantity=figures["quantity"].replace("population", "exposure"))
        notes.append("Mean or mid-year populations were taken as the exposure.")
    elif set(figures["quantity"].unique()) == {"rate", "population"}:
        figures = figures.assign(quantity=figures["quantity"].replace("population", "exposure"))
        notes.append("The populations beside the rates were taken as their exposure.")
    figures = grid.by_age(grid.with_years(figures, table.source), table.source, notes)
    grid.refuse_rows(figures, figures["value"] < 0, "a negative figure, {value:g}", table.source)
    figures = _labelled_periods(figures, table.source, notes)
    if "probability" in table.quantities:
        # The last row of a complete life table is its open group, where q is 1.
        closing = table.figures.query("quantity == 'probability' and value == 1")["age"].max()
        if closing == figures["age"].max():
            figures.loc[figures["age"] == closing, "width"] = OPEN
    return grid.with_sexes(figures, notes)


def _labelled_periods(figures: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    lengths = sorted(figures["span"].unique())
    if len(lengths) > 1:
        raise InputError(
            f"{source} has periods of different lengths ({listing(lengths)} years). Give single "
            "years, or keep the periods of one length."
        )
    if lengths[0] > 1:
        notes.append(f"Periods of {lengths[0]} years are labelled by their middle year.")
    return figures.assign(year=grid.period_years(figures))


def _mark_open_age(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """A last age written as '90' is an open group if it holds more people than the age before."""
    width = data["age_width"].to_numpy().copy()
    if len(width) < 20 or width[-1] != 1 or data["age"][-1] < 75:
        return data
    exposure = data["exposure"].sum(["population", "sex", "year"]).to_numpy()
    jumps = False
    if "rate" in data and data["age"][-1] < 100:
        rate = data["rate"].isel(age=[-2, -1]).mean(["population", "sex", "year"]).to_numpy()
        jumps = rate[1] > 1.22 * rate[0]  # one year of age adds about 12%
    if exposure[-1] > 0.98 * exposure[-2] > 0 or jumps:
        width[-1] = OPEN
        notes.append(f"The last age, {data['age'][-1].item()}, was read as an open age group.")
    return data.assign_coords(age_width=("age", width))
