"""What was understood of a table, written as a layout file with the open questions marked."""

import re
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.publishers.hmd import LEXIS
from bayesmort.data.table import Source, guessed_table, source_sheets, table_as_stated
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.described import ROLE_NAMES, Rows, heading_texts, split_first
from bayesmort.data.tables.figures import (
    IDENTITY,
    UNKNOWN_AGE,
    Facts,
    ReadOptions,
    Table,
    known_date,
)
from bayesmort.data.tables.general import interpret
from bayesmort.data.tables.headings import QUANTITIES, Column, key_role, read_label
from bayesmort.data.tables.layout import Layout
from bayesmort.data.tables.layout_file import LABELS, ROLES, checked
from bayesmort.data.tables.numbers import is_missing, looks_numeric
from bayesmort.data.tables.roles import PARSERS, role_by_content
from bayesmort.errors import InputError, listing, spans
from bayesmort.runtime.toml import toml_text

Keys = dict[str, Any]
_YEAR = r"(?<!\d)(1[89]|2[01])\d\d(?!\d)"
_WHAT = f"What are the figures? Give the quantity: {listing(QUANTITIES, 30)}."
_FILE_ROLES = {name: role for role, name in ROLE_NAMES.items()}


def draft_layout(source: Source, options: ReadOptions, date: str | None = None) -> tuple[str, int]:
    """The text of the layout file, and the number of its open questions."""
    if options.get("layout") is not None:
        raise InputError("--draft writes a layout, and --layout reads one. Give one of them.")
    try:
        sheets, questions = source_sheets(source, options.get("encoding")), []
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    stated = {"date": date and known_date(date), "encoding": options.get("encoding")}
    try:
        understood = table_as_stated(source, options, date=date)
    except InputError as error:
        understood, questions = None, [f"Without a layout the file is refused. {error}"]
    parts = []
    for sheet in sheets:
        named = {"sheet": sheet.name} if len(sheets) > 1 else {}
        try:
            own = _understood(sheet, guessed_table(sheet, options), questions)
        except InputError:
            own = [] if understood else _outline(sheet, questions)
        parts += [named | part | {k: v for k, v in stated.items() if v} for part in own]
    if not parts:
        raise InputError(f"{source} has no rows of numbers to describe.")
    shared = {k: v for k, v in parts[0].items() if all(part.get(k) == v for part in parts)}
    own = [{key: part[key] for key in part if key not in shared} for part in parts]
    layout = shared | ({"part": own} if len(parts) > 1 else {})
    if understood and (difference := _difference(source, layout, understood)):
        questions.insert(0, difference)
    notes = [f"OPEN: {text}" for text in dict.fromkeys(questions)]
    top = [line for text in notes for line in textwrap.wrap(text, 96, subsequent_indent="  ")]
    top.insert(0, "A draft. Check it against the table, and give it with --layout.")
    body = re.sub(r'(?m)^(.*"\?".*)$', r"\1  # OPEN", toml_text(layout))
    return "".join(f"# {line}\n" for line in top) + body, len(notes) + body.count("# OPEN")


def _difference(source: Source, layout: Keys, understood: Table) -> str:
    """The draft is tried, since a publisher's practice may be more than a layout can say."""
    try:
        again = table_as_stated(source, {"layout": layout})
    except InputError as error:
        return f"This draft is refused as it stands. {error}"
    keys = [key for key in IDENTITY if key in understood.figures]
    old, new = (
        table.figures.reindex(columns=[*keys, "value"])
        .dropna(subset="value")
        .sort_values([*keys, "value"], ignore_index=True)
        for table in (understood, again)
    )
    factor = 1000 if understood.in_thousands else 1
    same = old[keys].astype(str).equals(new[keys].astype(str))
    if same and np.allclose(old["value"] * factor, new["value"], rtol=1e-9, atol=0):
        return ""
    return "This draft does not give the same figures as reading the file without a layout."


def _understood(sheet: Sheet, table: Table, questions: list[str]) -> list[Keys]:
    """Each label of the figures, traced to a column, a heading, a run of lines or a constant."""
    layout, figures = table.layout, table.figures
    if layout is None:
        return _outline(sheet, questions)
    part: Keys = {"heading": _one_or_all(layout.heading_lines)}
    if table.publisher == LEXIS:
        table, part["add_up"] = interpret(sheet, layout, {}, Facts()), "Cohort"
        figures = table.figures
    if "\\" in "".join(sheet.rows[layout.heading_lines[-1] - 1][:1]) and "\t" in sheet.delimiter:
        part["split"], sheet = ",", split_first(sheet, ",")
    headings = heading_texts(sheet, layout.heading_lines)
    names = _column_names(headings)
    grid = _grid(sheet, range(layout.first_line, len(sheet.rows) + 1))
    found = _as_labels(table)
    part |= {"columns": {}, "labels": {}}
    by_column: dict[int, Keys] = {at: {} for at in figures["column"].unique()}
    by_line = pd.DataFrame(index=np.unique(figures["line"]))
    for role, label in found.items():
        own = layout.roles.keys.get(ROLE_NAMES.get(role, role))
        own = own if role != "unit" else None
        if own is None and role in LABELS and label.nunique() == 1:
            part[role] = label.iloc[0]
        elif own is None and role in LABELS and (each := _following(label, figures["column"])):
            for at, text in each.items():
                by_column[at] |= {role: text} if text else {}
        elif not _trace_to_column(role, label, own, table, grid, names, part) and role in LABELS:
            by_line[role] = pd.Series(_following(label, figures["line"]), dtype=object)
    part["figures"], part["ignore"] = _figure_entries(by_column, headings, names, part, grid)
    part |= _numbers(figures, grid) | _publisher(table, part)
    lines = _choose_rows(part, grid, by_line.index, names, layout, list(by_column))
    questions += _questions(table, found, grid.loc[by_line.index], names, part)
    if part.get("unit") == 1 and not table.units and part.get("quantity") != "migration_rate":
        del part["unit"]
    part = {key: value for key, value in part.items() if value or key == "revision"}
    if by_line.columns.empty:
        whole = set(lines) == set(by_line.index)
        return [part | ({} if whole else {"rows": _runs(by_line.index, lines)})]
    return [
        part | {"rows": _runs(rows.index, lines)} | {r: t for r, t in rows.iloc[0].items() if t}
        for _, rows in by_line.fillna("").groupby(list(by_line), sort=False)
    ]


def _grid(sheet: Sheet, lines: Sequence[int]) -> pd.DataFrame:
    width = max(map(len, sheet.rows))
    rows = [sheet.rows[line - 1] for line in lines]
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], lines, dtype=object)


def _as_labels(table: Table) -> pd.DataFrame:
    """Each figure's labels as a layout would write them. Those that none has are left out."""
    figures = table.figures
    last = figures["year"] + figures["span"] - (figures["mark"] != labels.MID_TO_MID)
    year = figures["year"].map("{:.0f}".format) + figures["mark"].replace(labels.MID_TO_MID, "")
    year = year.mask(figures["span"] > 1, year + last.map("-{:.0f}".format))
    end = (figures["age"] + figures["width"] - 1).map("-{:.0f}".format).replace("-inf", "+")
    age = figures["age"].map("{:.0f}".format) + end.mask(figures["width"] == 1, "")
    age = age.mask(figures["age"] == UNKNOWN_AGE, "unknown")
    factor = figures["value"] / figures["written"] * (1000 if table.in_thousands else 1)
    factor = factor.where(np.isfinite(factor)).map(lambda each: float(f"{each:.6g}"))
    for by in (["column", "quantity"], ["quantity"]):  # zeros and gaps do not show their unit
        factor = factor.fillna(factor.groupby([figures[key] for key in by]).transform("first"))
    found = figures.reindex(columns=[role for role in ROLES if role in figures]).assign(
        quantity=figures["quantity"].replace("", "value"),
        year=year.where(figures["year"].notna(), ""),
        age=age.where(figures["age"].notna(), "total" if figures["age"].notna().any() else ""),
        place=figures["population"].mask(figures["population"] == figures["code"], ""),
        unit=factor.fillna(1.0).map(lambda each: int(each) if each >= 1 else each),
    )
    found["place"] = figures["population"] if found["place"].any() else ""
    found = found.drop(columns="category", errors="ignore").astype(object).fillna("")
    return found.loc[:, (found != "").any()]


def _following(label: pd.Series, source: Any) -> dict[Any, Any]:
    """The label that goes with each value of the source, if each has only one."""
    groups = label.groupby(np.asarray(source), sort=False)
    return groups.first().to_dict() if groups.nunique().max() == 1 else {}


def _trace_to_column(
    role: str,
    label: pd.Series,
    own: int | None,
    table: Table,
    grid: pd.DataFrame,
    names: list[str],
    part: Keys,
) -> bool:
    """Name the column that gives this label, with the translations that it needs."""
    assert table.layout
    keys = table.layout.roles.keys
    others = [keys[name] for name in ("indicator", "power", "unit") if name in keys]
    for at in [own, *others] if own is not None else [*others, *table.layout.roles.unused]:
        for filled in (False, True):
            cells = grid[at].mask(grid[at] == "").ffill().fillna("") if filled else grid[at]
            cells = cells[table.figures["line"]].to_numpy()
            # The start of an open class may differ by series, and the interpreter finds it.
            settled = np.array([role != "age" or not _is_open_class(cell) for cell in cells])
            if meanings := _following(label[settled], cells[settled]):
                part["columns"][role] = names[at]
                if filled:
                    part["fill_down"] = [*dict.fromkeys([*part.get("fill_down", []), names[at]])]
                if changed := {c: m for c, m in meanings.items() if not _means(role, c, m)}:
                    part["labels"][role] = changed
                return True
    return False


def _is_open_class(cell: str) -> bool:
    return labels.parse_age(cell) == (labels.AFTER_LAST, labels.OPEN)


def _means(role: str, cell: str, meant: Any) -> bool:
    """Whether the cell has this meaning without a translation."""
    if role not in PARSERS or not meant:
        return cell == meant
    if PARSERS[role](cell) is None:
        return (
            meant == "total"
            and labels.is_total(cell)
            or meant == "unknown"
            and labels.is_unknown(cell)
        )
    return PARSERS[role](cell) == PARSERS[role](meant)


def _column_names(headings: list[str]) -> list[str]:
    """A column's heading, or else its number."""
    return [
        name if name and headings.count(name) == 1 else f"#{at + 1}"
        for at, name in enumerate(headings)
    ]


def _figure_entries(
    by_column: dict[int, Keys], headings: list[str], names: list[str], part: Keys, grid: Any
) -> tuple[Any, list[str]]:
    """One pattern for headings that are years or ages, or else an entry for each column."""
    for role in ("year", "age"):
        if all(
            set(label) == {role} and _means(role, headings[at], label[role])
            for at, label in by_column.items()
        ):
            used = [*(names[at] for at in by_column), *part["columns"].values()]
            numeric = [
                n for at, n in enumerate(names) if any(map(looks_numeric, grid[at].unique()))
            ]
            others = [n for n, h in zip(names, headings, strict=True) if PARSERS[role](h)]
            return f"{{{role}}}", [n for n in dict.fromkeys(numeric + others) if n not in used]
    entries = {names[at]: label for at, label in by_column.items()}
    return entries if any(entries.values()) else _one_or_all(list(entries)), []


def _numbers(figures: pd.DataFrame, grid: pd.DataFrame) -> Keys:
    """The decimal mark and the other marks, as the numbers that were read show them."""
    cells = grid.to_numpy()[grid.index.get_indexer(figures["line"]), figures["column"]]
    read = dict(zip(cells, figures["written"], strict=True))
    marks = {
        cell: "" if np.isnan(number) else number
        for cell, number in read.items()
        if not looks_numeric(cell) and not (is_missing(cell) and np.isnan(number))
    }
    for cell, number in read.items():
        if re.fullmatch(r"-?\d+[.,]\d{3}", cell) and number:
            is_decimal = np.isclose(float(cell.replace(",", ".")), number)
            return {"marks": marks, "decimal": "," if is_decimal == ("," in cell) else "."}
    return {"marks": marks}


def _publisher(table: Table, part: Keys) -> Keys:
    """What the publisher's practice says of the figures."""
    figures, keys = table.figures, {"date": table.date}
    if "aggregate" in figures:
        keys["aggregates"] = list(figures["population"][figures["aggregate"].eq(True)].unique())  # type: ignore[assignment]
    if "projected" in figures and figures["projected"].eq(True).any():
        keys["projected"] = int(figures["year"][figures["projected"].eq(True)].min())  # type: ignore[assignment]
    return keys | ({} if table.revision is None else {"revision": table.revision})


def _choose_rows(
    part: Keys, grid: pd.DataFrame, kept: Any, names: list[str], layout: Layout, values: list[int]
) -> list[int]:
    """Add `keep` where a column's labels tell the rows that were read. Return the lines left."""
    lines = grid[(grid != "").any(axis=1)]
    numeric = lines.drop(kept).loc[:, values].map(looks_numeric).any(axis=1)
    spare = [at for at in range(len(names)) if at not in layout.roles.values]
    spare = [at for at in spare if at not in map(layout.roles.keys.get, ("year", "age"))]
    for at in sorted(spare, key=lambda each: lines.loc[kept, each].nunique()):
        wanted = lines.loc[kept, at].unique().tolist()
        gone = lines.index[~lines[at].isin(wanted)]
        if len(wanted) <= 12 and "" not in wanted and numeric[gone].any():
            part.setdefault("keep", {})[names[at]] = _one_or_all(wanted)
            lines = lines.drop(gone[numeric[gone]])
    return list(lines.index)


def _runs(chosen: Any, lines: list[int]) -> str:
    """The chosen lines as ranges, which may pass over those that are not among `lines`."""
    runs = [list(run) for inside, run in groupby(lines, set(chosen).__contains__) if inside]
    return ", ".join(f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs)


def _one_or_all(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def _questions(
    table: Table, found: pd.DataFrame, rows: pd.DataFrame, names: list[str], part: Keys
) -> list[str]:
    quantities = set(found["quantity"])
    asked = {
        _WHAT: quantities & {"value", "any_rate"},
        "Which year are they for? Add year = 2019, or columns.year.": "year" not in found,
        'Are they for one sex? If so, add sex = "female" or "male".': "sex" not in found
        and quantities - {"tfr", "asfr", "births", "migration_rate"},
        'When were the people counted? Add date = "1 January", "mid-year", "31 December" or '
        '"mean".': "population" in quantities and not table.date,
    }
    questions = [text for text, is_open in asked.items() if is_open]
    if "add_up" in part or not table.layout:
        return questions
    if table.figures.duplicated([k for k in IDENTITY if k in table.figures]).any():
        questions += _label_questions(rows, table.layout.roles.unused, names)
    return questions


def _label_questions(rows: pd.DataFrame, unused: list[int], names: list[str]) -> list[str]:
    return [
        f"The column '{names[at]}' holds {listing(rows[at].unique())}. If that tells figures "
        "apart, give it a role under columns, choose with keep, or sum with add_up."
        for at in unused
        if 1 < rows[at].nunique() < len(rows)
    ]


def outline_headings(sheet: Sheet) -> list[str]:
    """The likeliest headings of a sheet, even one that is refused."""
    return heading_texts(sheet, _likely_lines(sheet)[0])


def _likely_lines(sheet: Sheet) -> tuple[list[int], list[int]]:
    """The lines of the heading, and those of the longest block of numbers."""
    filled = {n: cells for n, row in enumerate(sheet.rows, 1) if (cells := [*filter(None, row)])}
    numbers = {n: [*filter(looks_numeric, cells)] for n, cells in filled.items()}
    blocks = groupby(filled, lambda line: len(filled[line]) > 2 or bool(numbers[line]))
    lines = max((list(block) for inside, block in blocks if inside), key=len, default=[])
    while lines and (not numbers[lines[0]] or _heads(lines, filled, numbers)):
        lines.pop(0)
    width = len(filled[lines[0]]) if lines else 0
    wide = [n for n, cells in filled.items() if lines and n < lines[0] and len(cells) > width / 2]
    if width < 4:
        return wide[-1:], lines
    return wide if len(wide) < 3 else wide[:1], lines


def _heads(lines: list[int], filled: Rows, numbers: Rows) -> bool:
    """Whether the first line holds years, or starts with a word where the last has a number."""
    first, last = filled[lines[0]], filled[lines[-1]]
    if len(numbers[lines[0]]) > 1 and all(re.match(_YEAR, cell) for cell in numbers[lines[0]]):
        return not looks_numeric(first[0]) or len(first) > 2
    worded = not re.search(r"\d", first[0]) and not _is_valid("age", first[0])
    return worded and last[0][0].isdigit()


def _outline(sheet: Sheet, questions: list[str]) -> list[Keys]:
    """The likeliest reading of a sheet that is refused, with "?" for what the user must say."""
    heading, lines = _likely_lines(sheet)
    if not lines:
        return []
    names = _column_names(headings := heading_texts(sheet, heading))
    rows = _grid(sheet, lines)
    cells = {at: list(filter(None, rows[at].unique())) for at in rows if any(rows[at])}
    numeric = [at for at in cells if sum(map(looks_numeric, cells[at])) > len(cells[at]) / 2]
    roles = {at: _likely_role(at, headings[at].split(" | ")[-1], cells[at]) for at in cells}
    unknown = {at: [c for c in cells[at] if not _is_valid(roles[at], c)] for at in cells}
    best = sorted(cells, key=lambda at: (bool(unknown[at]), at in numeric), reverse=True)
    keys = {roles[at]: at for at in best if roles[at] in ROLES and roles[at] != "unit"}
    figures = dict(_likely_entry(names[at], len(numeric)) for at in numeric if not roles[at])
    part: Keys = {"heading": _one_or_all(heading)}
    below = [n for n, row in enumerate(sheet.rows, 1) if any(row) and n > max(heading, default=0)]
    if others := set(below) - set(lines):
        part["rows"] = _runs(lines, below)
        questions.append(f"Lines {spans(others)} are not read. Describe any figures in a [[part]].")
    if "quantity" not in keys and not all("quantity" in each for each in figures.values()):
        part["quantity"] = "?"
        questions.append(_WHAT)
    if "year" not in keys and not any("{year}" in name for name in figures):
        part["year"] = "?"
    questions += _label_questions(
        rows, [at for at in cells if at not in numeric + [*keys.values()]], names
    )
    questions.append(
        "Check the heading's lines, and take out of figures any column that is not wanted. Add "
        "sex, age, place, unit and date where the table implies them."
    )
    part |= {"columns": {role: names[at] for role, at in keys.items()}, "figures": figures or "?"}
    part["labels"] = {
        r: dict.fromkeys(unknown[at][:40], "?") for r, at in keys.items() if unknown[at]
    }
    return [{key: value for key, value in part.items() if value != {}}]


def _likely_role(at: int, heading: str, cells: list[str]) -> str:
    role = (key_role(heading) or [""])[0]
    if not role and not at and cells and cells[-1][0].isdigit():
        return "year" if re.match(_YEAR, cells[-1]) else "age"
    role = role or cells and role_by_content(heading, cells, set()) or ""
    if role == "population" and heading.lower() == role and any(map(looks_numeric, cells)):
        return ""  # the number of people, not their place
    return {"indicator": "quantity", **_FILE_ROLES}.get(role, role)


def _likely_entry(name: str, columns: int) -> tuple[str, Keys]:
    """A heading as a pattern where it holds a year or one of many ages, and what else it says."""
    label = read_label(name.split(" | ")[-1]) or Column()
    known = {"quantity": label.quantity in QUANTITIES and label.quantity, "sex": label.sex}
    known = {role: text for role, text in known.items() if text and _is_valid(role, str(text))}
    if re.search(_YEAR, name):
        name = re.sub(rf"{_YEAR}([-.]\d+)?", "{year}", name, count=1)
        name = name.replace(f" | {label.age}", " | {age}")
    elif columns > (2 if label.age else 12) and not name.startswith("#"):
        name = re.sub(r"\d+([ _-]+(to )?\d+|\+| and over)?", "{age}", name, count=1)
    return name, known | ({"unit": label.scale} if label.scale else {})


def _is_valid(role: str, text: str) -> bool:
    try:
        checked(role, text, "")
    except InputError:
        return False
    return True
