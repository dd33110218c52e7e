"""A sheet as a layout file describes it: the `Layout` that would otherwise have been guessed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesmort.data.labels import is_total
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import IDENTITY, Facts, ReadOptions, Table
from bayesmort.data.tables.general import interpret
from bayesmort.data.tables.headings import COUNTS, Column
from bayesmort.data.tables.layout import Layout
from bayesmort.data.tables.layout_file import LABELS, Part, checked, wildcards
from bayesmort.data.tables.numbers import looks_numeric
from bayesmort.data.tables.roles import Roles
from bayesmort.data.tables.titles import Title
from bayesmort.errors import InputError, listing, spans, unknown_name

# The layout file's words for the roles that the code calls otherwise.
ROLE_NAMES = {"place": "population", "unit": "scale"}
Rows = dict[int, list[str]]  # by line


def parts_for(path: Path | None, parts: list[Part]) -> list[Part]:
    """Those that describe this file."""
    if own := [p for p in parts if not p.file or _matching(p.file, [path.name if path else ""])]:
        return own
    names = listing(dict.fromkeys(name for part in parts for name in part.file))
    raise NotATable(f"is not among the files that the layout describes ({names}).")


def read_parts(sheets: list[Sheet], parts: list[Part], options: ReadOptions) -> list[Table]:
    """A table for each part and sheet. The first names the sheets and lines that none reads."""
    tables, read, names = [], set(), [sheet.name for sheet in sheets]
    for part in parts:
        if not part.sheet and len(sheets) > 1:
            raise InputError(f'sheet is missing. Name one of {listing(names, 20)}, or "*" for all.')
        chosen = _known("sheet", part.sheet, names) if part.sheet else names
        for sheet in (sheet for sheet in sheets if sheet.name in chosen):
            try:
                table, lines = _read_part(sheet, part, options)
            except InputError as error:
                raise InputError(
                    f"sheet '{sheet.name}', " * bool(sheet.name) + str(error)
                ) from None
            tables.append(table)
            read |= {(sheet.name, line) for line in lines}
    for sheet in sheets:
        rest = {n: row for n, row in enumerate(sheet.rows, 1) if (sheet.name, n) not in read}
        what = f"lines {spans(n for n, row in rest.items() if any(row))}"
        if sheet.name:
            what = f"{what} of " * (len(rest) < len(sheet.rows)) + f"the sheet '{sheet.name}'"
        if any(map(any, rest.values())):
            tables[0].notes.append(f"The layout does not read {what}.")
    return tables


def split_first(sheet: Sheet, mark: str) -> Sheet:
    """Eurostat joins its labels in the first cell of each row."""
    return replace(sheet, rows=[row[0].split(mark) + row[1:] if row else [] for row in sheet.rows])


def heading_texts(sheet: Sheet, lines: list[int]) -> list[str]:
    """Each column's cells in these lines, joined. An upper one spans the blanks to its right."""
    if (last := max(lines, default=0)) > len(sheet.rows):
        raise InputError(f"heading: there is no line {last}. The last is {len(sheet.rows)}.")
    width = max(map(len, sheet.rows), default=0)
    texts, carried = [], [""] * len(lines)
    for at in range(width):
        cells = [" ".join("".join(sheet.rows[line - 1][at : at + 1]).split()) for line in lines]
        start = next((level for level, cell in enumerate(cells) if cell), None)
        carried = carried if start is None else carried[:start] + cells[start:]
        texts.append("" if start is None else " | ".join(filter(None, carried)))
    return texts


def _read_part(sheet: Sheet, part: Part, options: ReadOptions) -> tuple[Table, list[int]]:
    sheet = split_first(sheet, part.split) if part.split else sheet
    headings = heading_texts(sheet, part.heading)
    constants = part.constants.copy()
    for pattern in part.sheet:
        if match := wildcards(pattern).fullmatch(sheet.name):
            constants |= {r: _label(r, text, part) for r, text in match.groupdict().items()}
    keys = {role: _position(f"columns.{role}", n, headings) for role, n in part.columns.items()}
    rows = _rows(sheet, part, len(headings))
    lines = [*part.heading, *rows]
    for at in (_position("fill_down", name, headings) for name in part.fill_down):
        for above, row in zip(rows.values(), list(rows.values())[1:], strict=False):
            row[at] = row[at] or above[at]
    values = _figure_columns(part, constants, headings, keys, rows)
    left_out = _select(rows, part, headings, values)
    text = _remove_text(rows, keys, values)
    roles = Roles(
        headings,
        {ROLE_NAMES.get(role, role): at for role, at in keys.items()},
        {at: _column(label) for at, label in values.items()},
    )
    translations = {
        ROLE_NAMES.get(role, role): _translated(role, rows, at, part) for role, at in keys.items()
    }
    body = [rows.get(line, []) for line in range(min(rows), max(rows) + 1)]
    layout = Layout(Title("", Column(), False), [], roles, body, min(rows), [], translations)
    facts = Facts("described by a layout", Column(date=part.date or None), marks=part.marks)
    table = interpret(sheet, layout, options | {"decimal": part.decimal or None}, facts)
    table.left_out += left_out
    _complete(table, part, rows, "unit" in {*keys, *(r for each in values.values() for r in each)})
    return table, [line for line in lines if line not in text]


def _matching(patterns: Iterable[str], names: list[str]) -> list[str]:
    """A pattern that is itself among the names stands for that one alone."""
    found = set(patterns) & set(names)
    for pattern in set(patterns) - found:
        found |= set(filter(wildcards(pattern).fullmatch, names))
    return [name for name in names if name in found]


def _known(key: str, patterns: list[str], names: list[str]) -> list[str]:
    for pattern in patterns:
        if not _matching([pattern], names):
            raise InputError(f"{key}: {unknown_name('name', pattern, filter(None, names))}")
    return _matching(patterns, names)


def _positions(key: str, name: str, headings: list[str]) -> list[int]:
    numbers = [f"#{at + 1}" for at in range(len(headings))]
    if name in numbers and name not in headings:
        return [numbers.index(name)]
    if found := _matching([name], headings):
        return [at for at, heading in enumerate(headings) if heading in found]
    raise InputError(
        f"{key}: {unknown_name('column', name, filter(None, headings))} If these are not the "
        f"headings, give their line as heading. Columns also have numbers, #1 to {numbers[-1]}."
    )


def _position(key: str, name: str, headings: list[str]) -> int:
    if len(found := _positions(key, name, headings)) > 1:
        numbers = listing(f"#{at + 1}" for at in found)
        raise InputError(f"{key}: several columns are headed '{name}'. Choose among {numbers}.")
    return found[0]


def _rows(sheet: Sheet, part: Part, width: int) -> Rows:
    """The lines that the layout chooses, as copies of one width."""
    chosen = part.rows or [range(max(part.heading, default=0) + 1, len(sheet.rows) + 1)]
    rows = {
        line: row
        for line, row in enumerate(sheet.rows, 1)
        if any(row) and any(line in each for each in chosen) and line not in part.heading
    }
    if not rows:
        raise InputError(f"rows: no line is left to read. The last is {len(sheet.rows)}.")
    # The heading of a text file ends at its last delimiter, as its whole rows do.
    widths = Counter(len(row) for row in rows.values() if sum(map(bool, row)) > 1)
    most = max((len(sheet.rows[line - 1]) for line in part.heading), default=width)
    least = min(most, max(widths, key=widths.__getitem__, default=0))
    for line, row in rows.items():
        if any(map(looks_numeric, row)) and (len(row) < least or any(row[most:])):
            raise InputError(
                f"line {line} has {len(row)} cells where the heading has {most}. Mend it, or "
                "choose the lines of figures with rows."
            )
    return {line: row + [""] * (width - len(row)) for line, row in rows.items()}


def _label(role: str, text: str, part: Part) -> str:
    """A label of the table, after the layout's translation of it."""
    given = part.labels.get(role, {})
    for pattern in [text] if text in given else [each for each in given if "*" in each]:
        match = None if pattern == text else wildcards(pattern).fullmatch(text)
        if match or pattern == text:
            meant = given[pattern].replace("*", match[1]) if match else given[pattern]
            unstated = role == "sex" and not meant
            return meant if unstated else checked(role, meant, f"labels.{role}.'{pattern}'")
    try:
        return checked(role, text, f"the label of the {role}")
    except InputError as error:
        raise InputError(f"{error} Translate it under labels.{role}, or leave it out.") from None


def _translated(role: str, rows: Rows, at: int, part: Part) -> dict[str, str]:
    found: dict[str, str] = {}
    for line, row in rows.items():
        if row[at] not in found:
            try:
                found[row[at]] = _label(role, row[at], part)
            except InputError as error:
                raise InputError(f"line {line}, {error}") from None
    return found


def _figure_columns(
    part: Part, constants: dict[str, str], headings: list[str], keys: dict[str, int], rows: Rows
) -> dict[int, dict[str, str]]:
    """The labels of each column of figures. Of several entries for a column, the first counts."""
    taken = {at for name in part.ignore for at in _positions("ignore", name, headings)}
    taken |= set(keys.values())
    values: dict[int, dict[str, str]] = {}
    stated = {*constants, *keys}
    for name, given in part.figures.items():
        before, pattern = len(values), wildcards(name)
        for at in _positions("figures", name, headings):
            match = None if name == headings[at] else pattern.fullmatch(headings[at])
            if at in taken or at in values:
                continue
            try:
                own = {
                    r: _label(r, t, part) for r, t in (match.groupdict() if match else {}).items()
                }
            except InputError as error:
                if not any(looks_numeric(row[at]) for row in rows.values()):
                    continue
                raise InputError(
                    f"figures.'{name}' fits the column '{headings[at]}', which is not listed "
                    f"under ignore, but {error}"
                ) from None
            values[at] = label = constants | own | given
            stated |= set(label)
            if twice := set(label) & set(keys):
                raise InputError(f"{min(twice)} is given twice: by columns, and for '{name}'.")
            if "quantity" not in {*label, *keys}:
                raise InputError(
                    f"quantity is missing for the figures in '{headings[at] or name}'."
                )
        if len(values) == before:
            raise InputError(f"figures.'{name}' fits no column that is not used otherwise.")
    for role in set(part.labels) - stated:
        raise InputError(
            f"labels.{role} translates nothing: no column or pattern gives the {role}."
        )
    for label in values.values():
        if len(alike := [f"#{at + 1}" for at in values if values[at] == label]) > 1:
            raise InputError(
                f"figures: the columns {listing(alike)} mean the same. Give each its own labels, "
                "or list the others under ignore."
            )
    return dict(sorted(values.items()))


def _column(label: Mapping[str, str]) -> Column:
    quantity, year, age, sex, place, unit = map(label.get, LABELS)
    return Column(quantity, sex, year, age, float(unit) if unit else None, place)


def _select(rows: Rows, part: Part, headings: list[str], values: Iterable[int]) -> Counter[str]:
    """Apply `keep` and `drop`, and count the figures that they leave out."""
    left_out: Counter[str] = Counter()
    everything = list(rows.values())
    for key, choices in (("keep", part.keep), ("drop", part.drop)):
        for name, wanted in choices.items():
            at = _position(key, name, headings)
            cells = list(dict.fromkeys(row[at] for row in everything))
            chosen = set(_known(f"{key}.'{name}'", wanted, cells))
            gone = [rows.pop(n) for n in list(rows) if (rows[n][at] in chosen) == (key == "drop")]
            names = listing(dict.fromkeys(row[at] or "blank" for row in gone))
            reason = f"the layout leaves out the rows where {name} is {names}"
            left_out[reason] = sum(looks_numeric(row[each]) for row in gone for each in values)
    return +left_out


def _remove_text(rows: Rows, keys: dict[str, int], values: Iterable[int]) -> list[int]:
    """Text may stand above or below the figures. Between them it may label those that follow."""
    text = [
        line
        for line, row in rows.items()
        if not any(row[at] for at in values)
        and sum(map(bool, row)) == 1
        and not (len(keys) == 1 and any(map(looks_numeric, row)))
    ]
    cells = {line: "".join(rows.pop(line)) for line in text}
    if not rows:
        raise InputError("no row of figures is left by rows, keep and drop.")
    first, last = min(rows), max(rows)
    for line in (line for line in text if first < line < last):
        raise InputError(
            f"line {line} holds text between the figures ('{cells[line][:40]}'). Leave it out "
            "with rows, or describe the rows on each side of it in a part of their own."
        )
    return text


def _complete(table: Table, part: Part, rows: Rows, has_unit: bool) -> None:
    """What the layout says of the figures once they are labelled."""
    figures = table.figures
    if (figures["scale"].isna() & (figures["quantity"] == "migration_rate")).any():
        raise InputError('unit is missing for the migration rate, such as unit = "per 1,000".')
    factors = figures.pop("scale").fillna(1.0)
    if (relative := figures["quantity"].isin(COUNTS) & (factors < 1)).any():
        raise InputError(
            f"unit: {figures['quantity'][relative].iloc[0]} is a count, and cannot be per 100 or "
            "1,000. Give a rate as the quantity, or give each entry of figures its own unit."
        )
    figures["value"] *= factors
    if has_unit:
        shown = listing(f"{each:.10g}" for each in factors.unique())
        table.units.append(f"Figures were multiplied by {shown} for the layout's unit.")
    if part.date and not table.date:
        raise InputError("date is for counts of the population, and these figures hold none.")
    if part.date and table.date not in ("", part.date):
        raise InputError(f"date is '{part.date}', but the years are labelled '{table.date}'.")
    if part.aggregates:
        places = list(figures["population"].unique())
        figures["aggregate"] = figures["population"].isin(
            _known("aggregates", part.aggregates, places)
        )
    if part.projected:
        figures["projected"] = figures["year"] >= part.projected
    table.revision = part.revision
    keys = [key for key in (*IDENTITY, "category") if key in figures]
    if part.add_up or figures.duplicated(keys).any():
        cells = pd.DataFrame.from_dict(rows, "index").loc[figures["line"]].set_index(figures.index)
        if part.add_up:
            summed = cells[[_position("add_up", name, table.headings) for name in part.add_up]]
            table.figures = _added_up(figures, keys, summed)
            table.notes.append(f"Figures were added up over {listing(part.add_up)}.")
        elif table.layout:  # a reader then says by which column the duplicates differ
            groups = cells.groupby([figures[key] for key in keys], dropna=False).nunique().max()
            if telling := [at for at in table.layout.roles.unused if groups[at] > 1]:
                at = min(telling, key=lambda each: cells[each].nunique())
                figures["category"] = f"{table.headings[at]}: " + cells[at]


def _added_up(figures: pd.DataFrame, keys: list[str], over: pd.DataFrame) -> pd.DataFrame:
    if others := set(figures["quantity"]) - set(COUNTS):
        raise InputError(f"add_up: only counts can be added up, not {listing(sorted(others))}.")
    for cell in filter(is_total, pd.unique(over.to_numpy().ravel())):
        raise InputError(f"add_up: '{cell}' would be counted with its parts. Use keep or drop.")
    if (twice := figures[keys].join(over).duplicated()).any():
        line = figures["line"][twice].iloc[0]
        raise InputError(f"add_up: line {line} repeats another, or differs by a further column.")
    group = figures.groupby(keys, dropna=False).ngroup()
    total = figures["value"].groupby(group).transform("sum")
    missing = figures["value"].isna().groupby(group).transform("any")
    return figures.assign(value=total.mask(missing))[~group.duplicated()].reset_index(drop=True)
