"""Long tables as labelled arrays, with the checks that all readers share."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.labels import MID_TO_MID, OPEN, SEXES
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.data.tables.ages import age_groups, as_group_starts, without_overlaps
from bayesmort.data.tables.cells import NotATable
from bayesmort.data.tables.figures import row_keys
from bayesmort.errors import Doubt, InputError, Remedy, listing, spans
from bayesmort.notes import Note, code_of, codes_by_text, distinct, with_codes
from bayesmort.runtime import limits


def flatten(sources: Iterable[Source | Sequence[Source]]) -> list[Source]:
    flat = [s for item in sources for s in (item if isinstance(item, list | tuple) else [item])]
    if not flat:
        raise InputError("No file was given.")
    return flat  # type: ignore[return-value]


def is_folder(source: Source) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).expanduser().is_dir()


def folder_tables(folder: Path, options: ReadOptions, notes: list[str]) -> list[Table]:
    """The tables in a folder. Other files are passed over, but a table with a fault is an error."""
    tables = []
    for path in sorted(folder.iterdir()):
        if path.is_file() and not path.name.startswith((".", "~$")):
            try:
                tables.append(load_table(path, options))
            except NotATable as refusal:
                notes.append(f"Passed over {refusal}")
    return tables


def name_populations(table: Table, name: str) -> None:
    """Give a name to the figures of a source that states none."""
    unnamed = table.figures["population"] == ""
    if unnamed.any():
        table.figures.loc[unnamed, "population"] = name
        table.notes.append(f"The data name no population, so it is called '{name}' (see --name).")


def drop_empty_places(table: Table) -> None:
    """Publishers list every country, whether or not they have a figure for it."""
    held = table.figures.groupby("population", observed=True)["value"].count()
    if held.any() and len(empty := held.index[held == 0]):
        table.figures = table.figures[~table.figures["population"].isin(empty)]
        table.notes.append(f"Left out places with no figures: {listing(empty)}.")


def fallback_name(table: Table) -> str:
    return table.path.name.split(".")[0] if table.path else "population"


def figures_of(table: Table, quantity: str, accepted: Sequence[str] = ("",)) -> pd.DataFrame:
    """The rows of one quantity, or failing that of a kind that the caller knows to be it."""
    held = table.quantities
    for name in (quantity, *accepted):
        if name in held and (name or len(held) == 1):
            if not name:
                table.notes.append(f"The figures are not named, and were taken for {quantity}.")
            table.require_sound([name] if name or quantity == "population" else [])
            note_unused(table, [name], table.notes)
            return table.figures[table.figures["quantity"] == name].copy(deep=False)
    raise InputError(f"{table.source} holds {table.holds()}, not {quantity}.")


def note_unused(table: Table, used: Iterable[str], notes: list[str]) -> None:
    if others := [name for name in table.quantities if name not in used]:
        words = listing(name.replace("_", " ") or "unnamed ones" for name in others)
        notes.append(f"Figures that were not needed: {words}.")


def describe_row(row: pd.Series) -> str:
    parts = [row["population"], row["sex"]]
    parts += [f"{row['year']:.0f}"] if np.isfinite(row["year"]) else []
    parts += [f"age {row['age']:.0f}"] if np.isfinite(row["age"]) else []
    return ", ".join(filter(None, parts))


def refuse_rows(
    figures: pd.DataFrame, bad: pd.Series, problem: str, source: str, *remedies: Remedy
) -> None:
    """Raise for the first bad row. `problem` may use the row's {value}."""
    if bad.any():
        row = figures[bad].iloc[0]
        raise Doubt(
            f"{source}, line {row['line']}: {problem.format(value=row['value'])} "
            f"({describe_row(row)}).",
            *remedies,
        )


def refuse_thousandths(counts: pd.Series, source: str, decimals: int = 2) -> None:
    """Counts of people to exactly three decimals are thousands, or 1.234 is 1,234.

    Counts with no more than `decimals` pass.
    """
    if (
        len(counts)
        and (abs(counts - counts.round(3)) < 1e-9).all()
        and (abs(counts - counts.round(decimals)) > 1e-9).mean() > 0.5
    ):
        raise Doubt(
            f"{source} counts people to three decimals.",
            Remedy("scale", 1000, "they are thousands"),
            Remedy("decimal", ",", "the point separates thousands"),
            Remedy("scale", 1, "they are persons"),
        )


def refuse_duplicates(figures: pd.DataFrame, keys: list[str], source: str) -> None:
    if np.bincount(row_keys(figures, keys)).max(initial=0) < 2:
        return
    twice = figures.duplicated(keys)
    alike = figures.merge(figures.loc[twice.to_numpy(), keys].iloc[:1])
    for name in filter(alike.__contains__, ("category", "variant", "code")):
        if alike[name].nunique() > 1:
            raise InputError(
                f"{source} has several figures for {describe_row(alike.iloc[0])}, which differ by "
                f"{name} ({listing(alike[name].unique(), 4)}). Keep one of these, or their total."
            )
    refuse_rows(figures, twice, "a duplicate of an earlier figure", source)


def with_years(figures: pd.DataFrame, source: str) -> pd.DataFrame:
    if figures["year"].isna().any():
        raise Doubt(f"{source} gives no year.", Remedy("columns", "year"))
    return figures


def period_years(figures: pd.DataFrame) -> pd.Series:
    """The year that stands for each period: 2018 for the UN's 2015-2020, 2017 for 2015-2019."""
    return figures["year"] + (figures["span"] + (figures["mark"] == MID_TO_MID)) // 2


def by_age(figures: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """The rows for age groups that do not overlap, with any implied widths filled in."""
    if figures["age"].isna().any():
        notes.append("Left out the figures for all ages together.")
    figures = figures[figures["age"].notna()].copy(deep=False)
    if figures.empty:
        raise Doubt(f"{source} has no figures by age.", Remedy("columns", "age"))
    ages = np.unique(figures["age"])
    gaps = np.diff(ages)
    if (figures["width"].isin([1, OPEN])).all() and len(ages) > 3 and np.median(gaps) >= 5:
        figures = as_group_starts(figures)
        notes.append(f"Ages {listing(ages.astype(int), 4)} were read as the starts of age groups.")
    return without_overlaps(figures, notes)


def with_sexes(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if (figures["sex"] == "").all():
        notes.append("The data name no sex, so they count as 'total' (see --sex).")
    return figures.assign(sex=figures["sex"].replace("", "total"))


def shared_starts(figures: pd.DataFrame) -> np.ndarray:
    """The first ages of groups that lie inside no other group."""
    starts, widths = age_groups(figures).T
    ends = starts + widths
    return np.array([b for b in np.unique(starts) if not ((starts < b) & (b < ends)).any()])


def common_age_groups(figures: pd.DataFrame, additive: bool, notes: list[str]) -> pd.DataFrame:
    """Add up counts to the finest age groups that every series shares."""
    figures = _without_misaligned_years(figures, notes)
    groups = age_groups(figures)
    bounds, ends = shared_starts(pd.DataFrame(groups, columns=["age", "width"])), groups.sum(axis=1)
    if len(bounds) == len(groups):
        return figures
    if not additive:
        raise InputError(
            "The rates come in different age groups, which cannot be joined without exposures. "
            "Give the exposures too, or read each part on its own."
        )
    slot = np.searchsorted(bounds, figures["age"], side="right") - 1
    widths = np.diff([*bounds, ends.max()])
    figures = figures.assign(age=bounds[slot], width=widths[slot], lost=figures["value"].isna())
    keys = ["population", "sex", "year", "mark", "quantity", "age", "width"]
    joined = figures.groupby(keys, sort=False, as_index=False, observed=True).agg(
        value=("value", "sum"), lost=("lost", "any"), line=("line", "first")
    )
    last = f"{bounds[-1]:.0f}" + "+" * bool(widths[-1] == OPEN)
    notes.append(f"Age groups differ, so counts were added up to {len(bounds)} groups, to {last}.")
    return joined.assign(value=joined["value"].mask(joined["lost"]))


def _without_misaligned_years(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A census grouped 1-5, 6-10 among others grouped 0-4, 5-9 shares no boundary with them."""
    if (figures["width"].isin([1, OPEN])).all():
        return figures
    starts = figures.groupby("year")["age"].agg(frozenset)
    usual = starts.value_counts().index[0]
    odd = [year for year, own in starts.items() if len(own & usual) < min(len(own), len(usual)) / 2]
    if odd:
        notes.append(
            f"Left out {spans(odd)}, where the age groups cut across those of other years."
        )
    return figures[~figures["year"].isin(odd)]


def to_array(
    figures: pd.DataFrame, dims: Sequence[str], like: pd.DataFrame | None = None
) -> xr.DataArray:
    """The values on a full grid, NaN where there is no row. `like` supplies the labels."""
    like = figures if like is None else like
    coords: dict[str, np.ndarray] = {}
    found = {dim: pd.factorize(figures[dim], use_na_sentinel=False) for dim in dims}
    for dim in dims:
        seen = found[dim][1] if like is figures else like[dim].unique()
        if dim == "sex":
            coords[dim] = np.array([sex for sex in SEXES if sex in seen])
        elif dim == "population":
            coords[dim] = np.array(sorted(seen), dtype=str)
        else:
            coords[dim] = np.sort(np.asarray(seen)).astype(int)
    shape = [len(labels) for labels in coords.values()]
    if np.prod(shape, dtype=float) > limits.CELLS:
        raise InputError(f"The data span {shape} {tuple(dims)}: over {limits.CELLS:,} cells.")
    values = np.full(shape, np.nan)
    cell = tuple(pd.Index(coords[dim]).get_indexer(seen)[at] for dim, (at, seen) in found.items())
    values[cell] = figures["value"]
    array = xr.DataArray(values, coords, list(dims))
    if "age" in dims:
        widest = dict(age_groups(like))
        widths = np.array([widest.get(age, np.nan) for age in coords["age"]], float)
        array = array.assign_coords(age_width=("age", widths))
    return array


def with_notes(data: xr.Dataset, notes: Iterable[str]) -> xr.Dataset:
    """Record what the reader decided, one line a note, in `attrs["notes"]`.

    The codes, if there are any, go into `attrs["note_codes"]` as JSON, which netCDF can hold.
    """
    notes = distinct(notes)
    data = data.assign_attrs(notes="\n".join(notes))
    data.attrs.pop("note_codes", None)
    lines = [Note(line, code_of(note)) for note in notes for line in note.splitlines()]
    codes = codes_by_text(lines)
    return data.assign_attrs(note_codes=json.dumps(codes)) if codes else data


def notes_of(data: xr.Dataset) -> list[str]:
    codes = json.loads(data.attrs.get("note_codes", "{}"))
    return with_codes(str(data.attrs.get("notes", "")).splitlines(), codes)


def with_dimensions(data: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Put back the dimensions that `.sel` dropped, and put them all in order."""
    if isinstance(data, xr.DataArray) and data.name:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Expected a Dataset from one of the readers, not {type(data).__name__}.")
    for dim, default in {"population": "population", "sex": "total"}.items():
        if dim in dims and dim not in data.dims:
            data = data.expand_dims(dim if dim in data.coords else {dim: [default]})
    for dim in dims:
        if dim not in data.indexes or not data.sizes[dim]:
            raise InputError(f"The data have too few values of '{dim}'. Check the selection.")
        if not data.indexes[dim].is_unique:
            twice = data.indexes[dim][data.indexes[dim].duplicated()]
            raise InputError(f"The data have a duplicated {dim}: {listing(twice)}.")
    if "code" in data.coords and not data["code"].dims:
        data = data.assign_coords(code=("population", [data["code"].item()]))
    ordered = [dim for dim in ("year", "age") if dim in dims]
    return data.sortby(ordered).transpose(*dims, ..., missing_dims="ignore")
