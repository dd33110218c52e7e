"""Deaths and exposures from whatever pair of figures the user has."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.labels import OPEN, period_label, place_key
from bayesmort.data.mortality_checks import DIMS, check_mortality
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.errors import InputError, listing, spans

# What can make a data set, best first.
_RECIPES = [
    ("deaths", "exposure"),
    ("rate", "exposure"),
    ("deaths", "rate"),
    ("deaths", "population"),
    ("rate",),
    ("probability",),
]
_USABLE = {name for recipe in _RECIPES for name in recipe}
_FILE_NAME_HINTS = {"rate": r"mx|rate", "deaths": "death", "exposure": "expos"}


def read_mortality(
    *sources: Source | Sequence[Source], **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read deaths and exposures by population, sex, year and age.

    Sources are files, folders, DataFrames or Datasets, recognised by their content. Deaths may
    come with exposures, rates or 1 January populations, and rates with exposures. Rates alone give
    a variable `rate`, with `deaths` and `exposure` missing. Age groups keep their first age as
    `age` and their width as `age_width`. `attrs["notes"]` lists what the reader decided.

    >>> frame = pd.DataFrame({"year": 2000, "age": [0, 1], "deaths": [5, 1], "exposure": 1000})
    >>> read_mortality(frame, sex="female")["deaths"].sum().item()
    6.0
    """
    notes: list[str] = []
    given = grid.flatten(sources)
    loose = [load_table(source, options) for source in given if not grid.is_folder(source)]
    tables = _identified(loose, options) if loose else []
    for source in filter(grid.is_folder, given):
        tables += _from_folder(Path(source).expanduser(), options, notes)  # type: ignore[arg-type]
    notes += [note for table in tables for note in table.notes]
    parts = [_checked_figures(table, notes) for table in tables]
    figures = pd.concat(parts, ignore_index=True)
    spelling = {name: place_key(name) or name for name in figures["population"].unique()}
    first = {key: name for name, key in reversed(spelling.items())}
    figures["population"] = figures["population"].map({n: first[k] for n, k in spelling.items()})
    figures = _best_recipes(figures, notes)
    keys = ["population", "sex", "year", "mark", "age", "quantity"]
    grid.refuse_duplicates(figures, keys, listing(table.source for table in tables))
    counts = pd.concat([_as_counts(part, notes) for _, part in figures.groupby("population")])
    counts = grid.common_age_groups(counts, "rate" not in counts["quantity"].to_numpy(), notes)
    names = dict.fromkeys(["deaths", "exposure", *counts["quantity"].unique()])
    data = xr.Dataset(
        {name: grid.to_array(counts[counts["quantity"] == name], DIMS, counts) for name in names}
    )
    return grid.with_notes(check_mortality(_mark_open_age(data, notes)), notes)


def _from_folder(folder: Path, options: ReadOptions, notes: list[str]) -> list[Table]:
    tables = grid.folder_tables(folder, options, notes)
    for table in tables:
        _apply_file_name(table)
    tables = [
        table
        for table in tables
        if _USABLE & set(table.quantities) or "any_rate" in table.quantities
    ]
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

    def coarseness(table: Table) -> tuple[float, float]:
        return table.figures["span"].max(), np.nan_to_num(table.figures["width"].median(), nan=OPEN)

    def content(table: Table) -> tuple[frozenset[str], ...]:
        return tuple(
            frozenset(table.figures[key].unique()) for key in ("population", "sex", "quantity")
        )

    best: dict[tuple[frozenset[str], ...], tuple[float, float]] = {}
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
    if "any_rate" in kinds and "exposure" in kinds and "deaths" not in kinds:
        table.figures["quantity"] = table.figures["quantity"].replace("any_rate", "rate")
        table.notes.append("The rates come with exposures, so they were taken for central rates.")
    elif "any_rate" in kinds and not _USABLE & kinds - {"population"}:
        raise InputError(
            f"{table.source}: are these central death rates (m) or probabilities of dying (q)? "
            "Say so with --quantity rate or --quantity probability."
        )
    elif "" in kinds:
        raise InputError(
            f"{table.source} does not say what its figures are. Say so with --quantity, such as "
            "--quantity rate, or name the columns deaths and exposure."
        )
    elif not _USABLE & kinds:
        raise InputError(f"{table.source} holds {table.holds()}, not deaths or death rates by age.")


def _checked_figures(table: Table, notes: list[str]) -> pd.DataFrame:
    figures = table.figures[table.figures["quantity"].isin(_USABLE)]
    figures = grid.by_age(grid.with_years(figures, table.source), table.source, notes)
    grid.refuse_rows(figures, figures["value"] < 0, "a negative figure, {value:g}", table.source)
    if (span := figures["span"].max()) > 1:
        if figures["span"].nunique() > 1:
            raise InputError(f"{table.source} mixes single years and periods. Give single years.")
        figures["year"] += period_label(0, span)
        notes.append(f"Periods of {span} years are labelled by their middle year.")
    if re.search("(?i)life table", table.title) or "lx" in table.headings:
        # The last row of a complete life table is its open group, where q is 1.
        closing = table.figures.query("quantity == 'probability' and value == 1")["age"].max()
        figures.loc[figures["age"] == closing, "width"] = OPEN
    return grid.with_sexes(figures, notes)


def _best_recipes(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    parts = []
    held = figures.groupby("population")["quantity"].unique()
    for population, part in figures.groupby("population"):
        recipe = next((each for each in _RECIPES if set(each) <= set(held[population])), None)
        if recipe is None:
            everything = "; ".join(f"{name} has {listing(kinds)}" for name, kinds in held.items())
            mismatch = (
                "The populations do not match" if len(held) > 1 else "The data are incomplete"
            )
            raise InputError(
                f"{mismatch}: {everything[:300]}. Each needs deaths with exposures, or death rates."
            )
        if recipe == ("rate",) and len(held) > 1 and "population" in held[population]:
            notes.append(f"The population counts of {population} were not used.")
        parts.append(part[part["quantity"].isin(recipe)])
    return pd.concat(parts)


def _as_counts(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One population's deaths and exposures, or its rates if that is all there is."""
    name, kinds = figures["population"].iloc[0], set(figures["quantity"].unique())
    if kinds == {"probability"}:
        return _rates_from_probabilities(figures, notes)
    if kinds == {"rate"}:
        return figures
    if "rate" not in kinds:
        figures = grid.common_age_groups(figures, True, notes)
    if "population" in kinds:
        figures = _with_exposure_from_population(figures, notes)
    if kinds == {"deaths", "exposure"} or "population" in kinds:
        _require_same_cells(figures, name)
        return figures
    _require_same_cells(figures, name)
    keys = ["population", "sex", "year", "mark", "age", "width"]
    wide = figures.pivot(index=keys, columns="quantity", values="value")
    if "exposure" in kinds:
        wide["deaths"] = (wide["rate"] * wide["exposure"]).mask(wide["exposure"] == 0, 0.0)
    else:
        # Without a death the exposure is unknown, and leaving the cell out would bias rates up.
        known = (wide["deaths"] / wide["rate"]).where((wide["rate"] > 0) & (wide["deaths"] > 0))
        width = np.minimum(wide.index.get_level_values("width"), 10)
        between = (
            (known / width)
            .groupby(["sex", "year"])
            .transform(lambda s: s.interpolate(limit_area="inside"))
        )
        wide["exposure"] = known.fillna((between * width).where(wide["deaths"] == 0))
        notes.append("Exposures are deaths divided by rates, interpolated where nobody died.")
    long = wide[["deaths", "exposure"]].melt(ignore_index=False, var_name="quantity")
    return long.reset_index().assign(line=0)


def _require_same_cells(figures: pd.DataFrame, name: str) -> None:
    (one, first), (other, second) = figures.groupby("quantity")
    for key in ("year", "age", "sex"):
        here, there = set(first[key].unique()), set(second[key].unique())
        if here != there:
            show = listing if key == "sex" else spans
            raise InputError(
                f"The {key}s of {name} do not match: {one} for {show(sorted(here))}, "  # type: ignore[operator]
                f"{other} for {show(sorted(there))}.".replace("sexs", "sexes")  # type: ignore[operator]
            )
    if len(first) != len(second):
        alone = figures.drop_duplicates(["sex", "year", "age"], keep=False).iloc[0]
        raise InputError(
            f"The rows of {one} and {other} do not match: {grid.describe_row(alone)} has only "
            f"{alone['quantity']}. A file may be cut short."
        )


def _with_exposure_from_population(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    keys = ["population", "sex", "year", "age", "width"]
    deaths, people = (figures[figures["quantity"] == kind] for kind in ("deaths", "population"))
    # In a year of changed territory, "+" opens that year and "-" closes the one before.
    closing = people[people["mark"] != "+"]
    both = people[people["mark"] != "-"].merge(
        closing.assign(year=closing["year"] - 1)[[*keys, "value"]], on=keys, suffixes=("", "_end")
    )
    both = both[both["year"].isin(deaths["year"]) & both["sex"].isin(deaths["sex"])]
    if both.empty:
        raise InputError(
            f"Deaths are for {spans(deaths['year'])} and populations for {spans(people['year'])}. "
            "Each year needs the population on its 1 January and the next. For mid-year "
            "populations, map the column as exposure (--column exposure=NAME)."
        )
    notes.append(
        f"Exposure is the mean of successive populations, taken to be for 1 January, which "
        f"covers {spans(both['year'])}. For mid-year counts give --column exposure=NAME."
    )
    exposure = both.assign(
        value=(both["value"] + both["value_end"]) / 2, quantity="exposure", mark=""
    )
    return pd.concat([deaths[deaths["year"].isin(both["year"])], exposure[deaths.columns]])


def _rates_from_probabilities(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    problem = "a probability of {value:g}; if it is per 1,000, give --scale 0.001"
    grid.refuse_rows(figures, figures["value"] > 1, problem, "The probabilities of dying")
    q, width = figures["value"].where(figures["value"] < 1), figures["width"].replace(OPEN, np.nan)
    lived = np.where(figures["age"] == 0, 0.15, width / 2)  # infants die early in their year
    notes.append("Probabilities of dying were turned into central rates.")
    return figures.assign(value=q / (width - (width - lived) * q), quantity="rate")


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
