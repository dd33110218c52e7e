"""The CSV downloads of World Population Prospects, which run to hundreds of megabytes."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from bayesmort.data.calendar import MID_YEAR, NEW_YEAR
from bayesmort.data.labels import OPEN, parse_age, parse_sex, parse_year, squashed
from bayesmort.data.publishers.signatures import named_roles
from bayesmort.data.publishers.un.revisions import stated_revision
from bayesmort.data.tables.ages import as_group_starts
from bayesmort.data.tables.cells import Sheet, open_unpacked
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import COUNTS, Column
from bayesmort.errors import Doubt, InputError, Remedy, listing
from bayesmort.runtime import limits

PUBLISHER = "UN World Population Prospects, CSV"
_SIGNATURE = {"LocID", "Location", "Variant", "Time"}
_LABELS = _SIGNATURE | {"LocTypeName", "Sex", "AgeGrp", "AgeGrpStart", "AgeGrpSpan", "MidPeriod"}
_REPEATED_LABELS = {"SortOrder", "Notes", "LocTypeID", "ParentID", "VarID", "SexID"}
_SEXES = {"Male": "male", "Female": "female"}
# Heading: quantity, sex and the factor to persons or to a rate per person.
_FIGURES = {
    "TFR": ("tfr", "", 1.0),
    "ASFR": ("asfr", "", 1e-3),
    "Births": ("births", "", 1e3),
    "SRB": ("sex_ratio", "", 1.0),
    "NetMigrations": ("migration", "", 1e3),
    "mx": ("rate", "", 1.0),
    "qx": ("probability", "", 1.0),
    "ex": ("life_expectancy", "", 1.0),
} | {
    pattern.format(word or both): (quantity, _SEXES.get(word, "total"), factor)
    for pattern, both, quantity, factor in [
        ("LEx{}", "", "life_expectancy", 1.0),
        ("Deaths{}", "", "deaths", 1e3),
        ("Death{}", "Total", "deaths", 1e3),
        ("Pop{}", "Total", "population", 1e3),
        ("TPopulation{}1July", "", "population", 1e3),
    ]
    for word in ("", *_SEXES)
}
_DOUBT = "The UN counts in thousands, to three decimals, but these are whole numbers."
_PIECE_BYTES = 20_000_000
Meanings = dict[str, tuple[str, str, float]]
Filter = Callable[[pd.DataFrame], pd.Series]


def read_file(path: Path, wanted: Filter | None) -> Table | None:
    """Read a download as the UN wrote it, a piece at a time, keeping the `wanted` figures."""
    try:
        with open_unpacked(path) as file:
            heading = file.readline(5000).decode("utf-8-sig").strip().replace('"', "").split(",")
            if not _is_download(heading) or "\r" in "".join(heading):
                return None
            table = _table(_pieces(file, heading), heading, path, wanted)
    except (ValueError, OSError, EOFError, zlib.error, zipfile.BadZipFile):
        return None  # edited or damaged: the slower reader mends it or says where
    places = table.places
    edited = places["code"].duplicated().any() or not places["code"].str.isdigit().all()
    edited = edited or (places["population"] == "").any()
    return None if edited or _whole_thousands(table, path) or places.empty and not wanted else table


def _pieces(file: IO[bytes], heading: list[str]) -> Iterator[pd.DataFrame]:
    """Rows, with labels as categories. Arrow refuses a short or long row, as pandas would not."""
    import pyarrow as pa
    from pyarrow import csv

    types = dict.fromkeys(_LABELS, pa.dictionary(pa.int32(), pa.string()))
    types |= dict.fromkeys(_FIGURES, pa.float64())
    settings = (
        csv.ReadOptions(column_names=heading, use_threads=False),
        csv.ParseOptions(ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=types,
            include_columns=[name for name in heading if name in types],
            null_values=["", "NA", "NULL", "...", "…"],
        ),
    )
    while lines := file.read(_PIECE_BYTES) + file.readline():
        if b"\0" in lines:
            raise ValueError
        yield csv.read_csv(io.BytesIO(lines), *settings).to_pandas()


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    """Read a download that has been through a spreadsheet or a DataFrame."""
    heading = next(filter(_was_download, sheet.rows[:20]), None)
    if not heading:
        return None
    meanings = {
        squashed(name): Column(quantity, sex or None, scale=factor)
        for name, (quantity, sex, factor) in _FIGURES.items()
    }
    roles = named_roles(heading, meanings)
    first = sheet.rows[sheet.rows.index(heading) + 1 :][:1]
    spelling = {squashed(name): name for name in (*_LABELS, *_FIGURES)}
    names = [spelling.get(squashed(cell), cell) for cell in heading]
    rows = pd.DataFrame([row for row in first if len(row) == len(heading)], columns=names)
    label = Column(date=_date(rows, sheet.file_name.lower()))
    table = read_sheet(sheet, options, Facts(PUBLISHER, label, roles, complete=True))
    if "AgeGrpSpan" in names:
        table.figures = as_group_starts(table.figures)
    if not options.get("scale") and _whole_thousands(table, sheet.path):
        if sheet.path:
            raise Doubt(
                _DOUBT, Remedy("scale", 1, "they are persons"), Remedy("scale", 1000, "not")
            )
        table.figures.loc[table.figures["quantity"].isin(COUNTS), "value"] /= 1000
        table.units = []
        table.notes.append(f"{_DOUBT} They were taken for persons (see --scale).")
    return _by_its_name(table, sheet.path)


def _was_download(row: list[str]) -> bool:
    """Users drop columns and change their case, but few others call a column LocID or AgeGrp."""
    names = set(map(squashed, row))
    own = names & {"locid", "varid", "midperiod", "agegrp", "agegrpstart"}
    return bool(own and "time" in names and names & set(map(squashed, _FIGURES)))


def _whole_thousands(table: Table, path: Path | None) -> bool:
    """The UN gives three decimals, so whole numbers in a renamed file may be persons already."""
    if path and stated_revision(path):
        return False
    counts = table.figures.query("quantity == 'population'")["value"].dropna() / 1000
    return len(counts) > 5 and np.allclose(counts, counts.round(), rtol=0, atol=1e-6)


def _by_its_name(table: Table, path: Path | None) -> Table:
    """Exposures and percentages have the same headings as populations."""
    figures, name = table.figures, path.name.lower() if path else ""
    people = figures["quantity"] == "population"
    if "exposure" in name:
        figures["quantity"] = figures["quantity"].astype(str).mask(people, "exposure")
    if "percentage" in name:
        figures["quantity"] = figures["quantity"].astype(str).mask(people, "population_share")
        figures.loc[people, "value"] /= 1000
    # Per 100 girls since the 2022 revision.
    figures.loc[(figures["quantity"] == "sex_ratio") & (figures["value"] > 10), "value"] /= 100
    table.revision = stated_revision(path)
    return table


def _is_download(heading: list[str]) -> bool:
    return set(heading) >= _SIGNATURE and bool(set(_FIGURES) & set(heading))


def _table(
    pieces: Iterator[pd.DataFrame], heading: list[str], path: Path, wanted: Filter | None
) -> Table:
    if (first := next(pieces, None)) is None:
        raise ValueError
    date = _date(first, path.name.lower())
    figures, rows = long_figures(chain([first], pieces), _FIGURES, wanted)
    known = _LABELS | _REPEATED_LABELS | set(_FIGURES)
    unused = [cell for cell in heading if cell not in known and not cell.endswith("_code")]
    units = []
    if scaled := [cell for cell in heading if cell in _FIGURES and _FIGURES[cell][2] != 1]:
        units.append(f"Figures were multiplied by the UN's units: {listing(scaled)}.")
    table = Table(
        figures,
        format="text separated by ','",
        publisher=PUBLISHER,
        date=date,
        headings=heading,
        unused=unused,
        units=units,
    )
    table.leave_out(
        rows * len(unused), f"they are in columns that are not read ({listing(unused)})"
    )
    return _by_its_name(table, path)


def _date(rows: pd.DataFrame, name: str) -> str:
    if not any(_FIGURES.get(cell, [""])[0] == "population" for cell in rows):
        return ""
    whole = "MidPeriod" in rows and "AgeGrp" in rows and rows["MidPeriod"].str.isdigit().all()
    return NEW_YEAR if "1january" in name or whole else MID_YEAR


def long_figures(
    pieces: Iterable[pd.DataFrame], meanings: Meanings, wanted: Filter | None
) -> tuple[pd.DataFrame, int]:
    """The wanted figures of rows whose labels are categories, and the number of rows."""
    parts: list[pd.DataFrame] = []
    rows = 0
    for piece in pieces:
        limits.require_memory(300 * sum(map(len, parts)), "Reading it", "Keep fewer locations.")
        labels = _labels(piece).assign(line=np.arange(len(piece)) + rows + 2)
        for heading in filter(meanings.__contains__, piece):
            quantity, sex, factor = meanings[heading]
            part = labels.assign(quantity=_all(quantity, piece), value=piece[heading] * factor)
            part = part.assign(sex=_all(sex, piece)) if sex else part
            parts.append(part[wanted(part)] if wanted else part)
        rows += len(piece)
    join = partial(pd.api.types.union_categoricals, sort_categories=True)
    columns = {
        name: (join if kind == "category" else np.concatenate)([part[name] for part in parts])
        for name, kind in parts[0].dtypes.items()
    }
    return pd.DataFrame(columns, copy=False), rows


def _all(label: str, rows: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [label])


def _parsed(cells: pd.Series, parse: Callable[[str], object], *types: object) -> list[np.ndarray]:
    """An array for each part of a label, of which each distinct one is parsed once."""
    unique, codes = cells.cat.categories, cells.cat.codes.to_numpy()
    values = [parse(cell) for cell in unique]
    if None in values:
        raise InputError(f"'{unique[values.index(None)]}' is not a valid {cells.name}.")
    parts = np.array(values, dtype=object).reshape(-1, len(types)).T
    return [pd.Series(p, dtype=t).array.take(codes) for p, t in zip(parts, types, strict=True)]


def _labels(rows: pd.DataFrame) -> pd.DataFrame:
    year, span, mark = _parsed(rows["Time"], parse_year, float, int, "category")
    age = width = np.full(len(rows), np.nan)
    if {"AgeGrpStart", "AgeGrpSpan"} <= set(rows):
        age, width = (_parsed(rows[n], float, float)[0] for n in ("AgeGrpStart", "AgeGrpSpan"))
        width = np.where(width > 0, width, OPEN)
    elif "AgeGrp" in rows:
        age, width = _parsed(rows["AgeGrp"], parse_age, float, float)
    sex = _parsed(rows["Sex"], parse_sex, "category")[0] if "Sex" in rows else _all("", rows)
    names = {"Location": "population", "LocID": "code", "Variant": "variant"}
    labels = rows.filter(names).rename(columns=names)
    return labels.assign(sex=sex, year=year, span=span, mark=mark, age=age, width=width)
