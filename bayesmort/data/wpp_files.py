"""The files of a revision as tables of estimates for countries, one for each quantity and step."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data import grid
from bayesmort.data.estimates import projected_rows
from bayesmort.data.places import name_by_code
from bayesmort.data.publishers.un import packages, revisions
from bayesmort.data.table import load_table
from bayesmort.data.tables.figures import Table
from bayesmort.errors import InputError, listing

_BY_SEX = ("life_expectancy", "rate", "population")
_BY_AGE = ("rate", "population", "asfr", "fertility_share")
_QUANTITIES = (*_BY_SEX, "tfr", "asfr", "fertility_share", "migration", "sex_ratio")
_DOWNLOAD = re.compile(r"(?i)wpp(?!.*(notes|locations)).*\.(csv|csv\.gz|zip)")
_WORLD = "900"


@dataclass(frozen=True)
class Estimates:
    """`tables[quantity][step]`. Migration is in persons a year, over all sexes and ages."""

    revision: int
    tables: dict[str, dict[int, Table]]
    codes: dict[str, int]
    notes: list[str]


def folder_estimates(folder: Path) -> Estimates:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the UN's files.")
    paths = sorted([*folder.glob("*.*"), *folder.glob("data/*.*")])
    files = {path: _load(path) for path in paths if path.is_file() and path.name[0] != "."}
    tables = [table for table in files.values() if table]
    if not tables:
        raise InputError(
            f"{folder} holds none of the UN's estimates. It needs an R package's tables "
            "(tfr1dt.rda or tfr.txt, and so on) or CSV downloads, from 'bayesmort get wpp2024'."
        )
    revision = _one_revision(tables, folder)
    notes = [f"These are the estimates of World Population Prospects {revision}, for countries."]
    if others := [path.name for path, table in files.items() if not table]:
        notes.append(f"Passed over projections and other files: {listing(others, 4)}.")
    names: dict[str, str] = {}
    pieces: dict[tuple[str, int], list[Table]] = {}
    for table in tables:
        table.revision = revision
        figures = table.figures[~projected_rows(table) & _wanted(table.figures)]
        places = figures.drop_duplicates("code").query("population != code")
        names = dict(zip(places["code"], places["population"], strict=True)) | names
        for quantity, part in figures.dropna(subset="value").groupby("quantity"):
            annual = part["span"].max() == 1 and (part["year"] % 5 != 0).any()
            pieces.setdefault((quantity, 1 if annual else 5), []).append(
                replace(table, figures=part)
            )
    found: dict[str, dict[int, Table]] = {}
    codes: dict[str, int] = {}
    for (quantity, step), parts in pieces.items():
        table = _joined(parts, quantity)
        if quantity == "population":
            table.notes += _against_the_world(table)
        figures = table.figures[table.figures["code"] != _WORLD]
        named = {code: names.get(code, code) for code in figures["code"].unique()}
        table.figures = figures.assign(population=figures["code"].map(named))
        name_by_code(table)
        places = table.figures.drop_duplicates("code")
        codes |= dict(zip(places["population"], places["code"].astype(int), strict=True))
        if len(figures):
            found.setdefault(quantity, {})[step] = table
    if not found:
        raise InputError(f"{folder} holds no estimates for countries, only regions or projections.")
    return Estimates(revision, found, codes, notes)


def _load(path: Path) -> Table | None:
    name = packages.FILE_NAME.fullmatch(path.name)
    if name and path.suffix.lower() in (".txt", ".csv", ".tsv", ".gz", *packages.R_SUFFIXES):
        if name["projected"] or name["rest"]:
            return None
        table = load_table(path, {}, lambda part: _estimated(part, path))
        if table.revision is None:
            raise InputError(f"{path} is not one of the UN's tables: it needs their country codes.")
        return table
    if not _DOWNLOAD.fullmatch(path.name):
        return None
    table = load_table(path, {}, lambda part: _estimated(part, path))
    return table if table.revision is not None and len(table.figures) else None


def _estimated(figures: pd.DataFrame, path: Path) -> pd.Series:
    """Most of a download is regions and projections, which need not be held in memory."""
    last = revisions.stated_revision(path) or np.inf
    central = figures["variant"].isin(["Medium", "Estimates"]) if "variant" in figures else True
    return _wanted(figures) & central & (figures["year"] <= last + 2)


def _wanted(figures: pd.DataFrame) -> pd.Series:
    position, codes = pd.factorize(figures["code"])
    number = pd.to_numeric(np.asarray(codes), errors="coerce")[position]
    quantity, age = figures["quantity"], figures["age"]
    return (
        (number <= revisions.FIRST_AGGREGATE_CODE)
        & quantity.isin(_QUANTITIES)
        & (~quantity.isin(_BY_SEX) | figures["sex"].isin(["female", "male"]))
        & (~quantity.isin(_BY_AGE) | age.notna())
        & ((quantity != "life_expectancy") | ~(age > 0))
    )


def _one_revision(tables: list[Table], folder: Path) -> int:
    stated = sorted({table.revision for table in tables if table.revision})
    if len(stated) > 1:
        raise InputError(f"{folder} mixes the revisions {listing(stated)}. Keep them apart.")
    if not stated:
        raise InputError(
            f"Nothing in {folder} says which revision it is, and so where its estimates end. "
            "Put the revision in the folder's name, such as wpp2019."
        )
    return stated[0]


def _joined(parts: list[Table], quantity: str) -> Table:
    """One table from a file for each sex. Of two forms of the same figures the finer is kept."""
    if quantity == "life_expectancy":
        parts = [replace(p, figures=p.figures.assign(age=np.nan, width=np.nan)) for p in parts]
    parts.sort(key=lambda part: (part.date != "mid-year", -part.figures["age"].nunique()))
    for part in parts:
        part.require_sound([quantity])
    kept: list[Table] = []
    held: set[tuple[str, ...]] = set()
    notes = []
    for part in parts:
        series = set(map(tuple, part.figures[["sex", "code", "year"]].drop_duplicates().to_numpy()))
        in_total = {(sex, *key[1:]) for key in series for sex in ("", "total")}
        if (
            series & held
            or in_total & held
            or part.date != parts[0].date
            and quantity == "population"
        ):
            notes.append(f"Passed over {Path(part.source).name}, another form of the same figures.")
        else:
            held |= series | (_both_sexes(series) if quantity == "migration" else set())
            kept.append(part)
    figures = pd.concat([part.figures for part in kept], ignore_index=True)
    source = listing(part.source for part in kept)
    if quantity == "migration":
        figures = _yearly_totals(figures, source)
    notes += [note for part in kept for note in part.notes]
    return replace(kept[0], figures=figures, source=source, notes=notes)


def _both_sexes(series: set[tuple[str, ...]]) -> set[tuple[str, ...]]:
    return {
        (sex, *key[1:]) for key in series if key[0] in ("", "total") for sex in ("female", "male")
    }


def _yearly_totals(figures: pd.DataFrame, source: str) -> pd.DataFrame:
    sexes = set(figures["sex"].unique())
    if sexes & {"", "total"}:
        figures = figures[figures["sex"].isin(["", "total"])]
    elif len(sexes) == 1:
        raise InputError(f"{source} is for one sex. Add the file for the other.")
    grid.refuse_duplicates(figures, ["code", "sex", "year", "age"], source)
    keys = ["population", "code", "year", "span", "mark", "quantity"]
    totals = figures.groupby(keys, as_index=False).agg(
        value=("value", "sum"), line=("line", "first")
    )
    return totals.assign(value=totals["value"] / totals["span"], sex="", age=np.nan, width=np.nan)


def _against_the_world(table: Table) -> list[str]:
    figures = table.figures
    world = figures[figures["code"] == _WORLD].groupby("year")["value"].sum()
    share = figures[figures["code"] != _WORLD].groupby("year")["value"].sum() / world
    if share.isna().all():
        return []
    if share.max() > 1.001:
        raise InputError(
            f"{table.source}: the countries of {share.idxmax():.0f} add up to {share.max():.1%} of "
            "the world. Some are there twice, or a region has a country's code."
        )
    return [f"The countries hold at least {share.min():.2%} of the UN's world population."]
