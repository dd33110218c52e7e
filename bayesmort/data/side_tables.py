"""Tables with one row of known headings, which come beside the data: lives and yearly values."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import unwrap
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesmort.data.advice import side_advice
from bayesmort.data.labels import parse_sex, squashed
from bayesmort.data.tables.cells import NotATable, Sheet, file_sheets, frame_sheet
from bayesmort.data.tables.numbers import are_numeric, parse_numbers
from bayesmort.data.tables.titles import mentions_large_unit
from bayesmort.errors import InputError, listing, warn_input
from bayesmort.runtime.limits import FIRST_YEAR, LAST_YEAR

T = TypeVar("T")


def read_beside(read: Callable[..., T], source: Any, options: Mapping[str, Any], **flags: str) -> T:
    """Read with the main data's decimal mark and encoding, unless the file plainly has others.

    A refusal may also suggest the options in `flags`, which maps them to the command's names.
    """
    flags |= {"decimal": "decimal", "encoding": "encoding"}
    read = unwrap(read)  # a reader's own advice is of options that apply to the main data
    given = {name: options[name] for name in ("decimal", "encoding") if options.get(name)}
    try:
        return read(source, **given)
    except InputError as error:
        if given and not isinstance(source, pd.DataFrame):
            with suppress(InputError):
                found = read(source)
                warn_input(f"{source} was read without --{' and --'.join(given)}, as it differs.")
                return found
        advice = side_advice(error, given, lambda new: read(source, **new), flags)
        error.args = (" ".join([str(error), *advice]),)
        raise


class SideTable:
    """The `cells` of one sheet as text, by line and by heading in lower-case letters alone."""

    def __init__(self, source: str, sheet: Sheet) -> None:
        self.sheet, self.name = sheet, source + f", sheet '{sheet.name}'" * bool(sheet.name)
        width = max(map(len, sheet.rows))
        rows = [row + [""] * (width - len(row)) for row in sheet.rows]
        heading = (at for at, row in enumerate(rows) if {"age", "year"} & set(map(squashed, row)))
        start = next(heading, 0)
        self.title = " ".join(cell for row in rows[:start] for cell in row if cell)
        cells = pd.DataFrame(rows[start:], range(start + 1, len(rows) + 1), dtype=object)
        cells = cells.loc[(cells != "").any(axis=1), (cells != "").any()]
        self.headings = cells.iloc[0].tolist()
        self.cells = cells.iloc[1:].set_axis(list(map(squashed, self.headings)), axis=1)

    def use(self, *names: str) -> None:
        """Refuse cells that are not under one heading each, and name the other columns."""
        if unit := mentions_large_unit(self.title):
            raise NotATable(f"{self.name}: its title speaks of {unit}. Give the figures in full.")
        if self.title:
            warn_input(f"{self.name}: the text above the heading is not used: {self.title[:200]}")
        named = [at for at, heading in enumerate(self.headings) if heading][-1] + 1
        if self.sheet.delimiter:
            longer = (self.cells.iloc[:, named:] != "").any(axis=1)
            self.refuse(longer, "the row is longer than the heading. Quote a number with a comma")
        columns = self.cells.columns
        if len(twice := columns[columns.duplicated() & columns.isin(names)]):
            raise InputError(f"{self.name} has two columns '{twice[0]}'. Keep one.")
        if unused := [h or "one without a name" for h in self.headings if squashed(h) not in names]:
            warn_input(f"{self.name}: columns that are not used: {listing(unused, 50)}.")

    def numbers(self, names: list[str], decimal: str | None, small: bool = False) -> pd.DataFrame:
        """NaN where a cell is no number. `small` ones, under 1,000, show their own decimal mark."""
        if decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is . or , and not '{decimal}'.")
        cells = self.cells[names].to_numpy(object)
        cells = np.where(are_numeric(cells.ravel()).reshape(cells.shape), cells, "nan")
        as_typed = self.sheet.delimiter or "," in "".join(cells.ravel())  # not a workbook's own
        mark = decimal if as_typed and not small else None
        try:
            values = parse_numbers(cells, mark, self.sheet.delimiter, small, None)
        except InputError as error:
            raise InputError(f"{self.name}: {str(error).rstrip('.')}.") from None
        return pd.DataFrame(values, self.cells.index, names)

    def refuse(self, bad: pd.Series, problem: str) -> None:
        if bad.any():
            line = bad.index[bad][0]
            where = f"line {line}" if self.sheet.path else f"row {line - 1}"
            cells = listing(self.sheet.rows[line - 1], 8)
            problem = problem.replace("{row}", str(bad.argmax() + 1))
            raise InputError(f"{self.name}, {where} ({cells}): {problem}.")


def side_tables(source: Any, encoding: str | None) -> list[SideTable]:
    """One for each sheet that holds anything."""
    if isinstance(source, pd.DataFrame):
        name, sheets = "The DataFrame", [frame_sheet(source)]
    elif isinstance(source, str | os.PathLike):
        try:
            name, sheets = str(source), file_sheets(Path(source).expanduser(), encoding)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    else:
        raise InputError(f"Expected a file or a DataFrame, not {type(source).__name__}.")
    if tables := [SideTable(name, sheet) for sheet in sheets if any(map(any, sheet.rows))]:
        return tables
    raise InputError(f"{name} is empty.")


def yearly_values(
    source: Any, name: str, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Values by year and sex. Any other table, or one of periods, raises NotATable."""
    table, *others = side_tables(source, encoding)
    cells = table.cells = table.cells.rename(columns={squashed(name): "value"})
    if set(cells) - {"sex", ""} != {"year", "value"} or cells.empty:
        raise NotATable(
            f"{table.name} needs rows under the columns year and value (or {name}), and may have "
            f"sex. It has {listing(table.headings)}."
        )
    table.use("year", "sex", "value", squashed(name))
    found = table.numbers(["year", "value"], decimal, small=name != "migration")
    if found["year"].isna().all():
        raise NotATable(f"{table.name} needs single years, not '{cells['year'].iloc[0]}'.")
    found["sex"] = cells["sex"].map(parse_sex) if "sex" in cells else "total"
    table.refuse(found["sex"].isna(), "the sex is not female, male or total")
    bad = found.isna().any(axis=1) | (found["year"] % 1 != 0) | found.duplicated(["year", "sex"])
    table.refuse(bad, "a fixed table needs one number for each year; see row {row}")
    outside = ~found["year"].between(FIRST_YEAR, LAST_YEAR)
    table.refuse(outside, f"the year is not between {FIRST_YEAR} and {LAST_YEAR}")
    for other in others:
        warn_input(f"{other.name} is not used: only the first sheet is.")
    return found.astype({"year": int}).pivot(index="year", columns="sex", values="value")
