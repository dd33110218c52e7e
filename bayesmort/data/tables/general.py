"""A sheet as a long table of labelled figures, with a reason for each that is left out."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.countries import country_code
from bayesmort.data.labels import parse_year
from bayesmort.data.tables import ages, categories, titles, units
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table, one_date
from bayesmort.data.tables.headings import ANY_SEX, COUNTS, Column, read_labels
from bayesmort.data.tables.layout import Layout, find_layout
from bayesmort.data.tables.melting import Labels, RowMeanings
from bayesmort.data.tables.numbers import NotANumber, are_numeric, parse_numbers
from bayesmort.data.tables.rows import Body, read_body, row_labels
from bayesmort.errors import InputError, Remedy, listing, spans

_BY_COHORT = re.compile(r"(?i)\(cohort|cohort ((total )?fertility|life table)|birth cohort")
_CARRIED = {"variant", "type", "trajectory", "last_observed", "category", "power", "left_out"}
_WITHOUT_SEX = ("tfr", "asfr", "fertility_share", "sex_ratio")


def read_sheet(sheet: Sheet, options: ReadOptions, facts: Facts) -> Table:
    layout = find_layout(sheet, options.get("columns") or {}, facts)
    if _BY_COHORT.search(layout.title.text):
        raise NotATable("holds figures by birth cohort. Give figures by calendar year.")
    return interpret(sheet, layout, options, facts)


def interpret(sheet: Sheet, layout: Layout, options: ReadOptions, facts: Facts) -> Table:
    """The one reader of a layout, whether a guess, a publisher or the user has described it."""
    roles, body = layout.roles, read_body(layout)
    table = Table(
        pd.DataFrame(),
        title=layout.title.text,
        format=sheet.format,
        publisher=facts.publisher,
        headings=roles.headings,
        unused=[roles.headings[at] for at in roles.unused if roles.headings[at]],
        notes=[sheet.note] if sheet.note else [],
        layout=layout,
    )
    keys = row_labels(layout, body)
    by_row = _row_meanings(keys, body, layout, options, facts)
    default = _default(sheet, layout, options, facts) if layout.guessed else facts.label
    if body.sections[-1].sex and not (body.sections[0].sex or default.sex):
        raise InputError(f"the rows from line {body.lines[0]} have no sex, as later ones have.")
    figures = Labels(keys, by_row, list(roles.values.values()), default).melt()
    row = np.tile(np.arange(len(keys)), len(roles.values))
    for role in _CARRIED & set(keys):
        figures[role] = keys[role].to_numpy()[row]
    table.figures = figures.assign(
        line=body.lines[row], column=np.repeat([*roles.values], len(keys))
    )
    numbers = _numbers(table.figures, body, layout, sheet, options, facts)
    table.figures = table.figures.assign(value=numbers, written=numbers.copy())
    _account_for_the_rest(table, body, layout)
    if layout.guessed:
        units.apply(table, default.scale, options.get("scale"), [table.title, *body.prose.values()])
        categories.settle(table, body, layout)
    _leave_out(table, keys, by_row)
    _fill_in(table, sheet, layout, options)
    table.figures = ages.with_bounds(table.figures, table.notes)
    return table


def _row_meanings(
    keys: pd.DataFrame, body: Body, layout: Layout, options: ReadOptions, facts: Facts
) -> RowMeanings:
    """What each row's section, indicator and unit say about it."""
    meaning: dict[str, Column] = {}
    if "indicator" in keys:
        names = list(keys["indicator"].unique())
        found = map(facts.indicator, names) if facts.indicator else read_labels(names)
        meaning = {name: _indicator(label) for name, label in zip(names, found, strict=True)}
        if len(names) == 1 and options.get("quantity"):
            meaning = {names[0]: replace(meaning[names[0]], quantity=None)}
        elif all(label.quantity == "other" for label in meaning.values()):
            raise NotATable(f"holds {listing(names)}, which we do not know.", Remedy("quantity"))
    blank = [""] * len(keys)
    sections = {id(each): each for each in body.sections}  # quicker than hashing each row's
    rows = zip(
        map(id, body.sections), keys.get("indicator", blank), keys.get("unit", blank), strict=True
    )
    seen: dict[tuple[int, str, str], int] = {}
    position = np.array([seen.setdefault(each, len(seen)) for each in rows])
    joined = [
        meaning.get(name, Column()).over(units.unit_label(unit)).over(sections[section])
        for section, name, unit in seen
    ]
    return RowMeanings(joined, position)


def _indicator(label: Column | None) -> Column:
    return label if label and label != Column() else Column("other")


def _default(sheet: Sheet, layout: Layout, options: ReadOptions, facts: Facts) -> Column:
    """The labels of figures that have none of their own."""
    named = titles.sheet_label(sheet.name)
    if len(sheet.name) > 3 and country_code(sheet.name):
        named = Column(population=sheet.name)
    title = layout.title.label
    stated = (
        title.over(named) if re.search("for the year", layout.title.text) else named.over(title)
    )
    label = Column(options.get("quantity")).over(facts.label).over(stated)
    counted = {each.quantity for each in layout.roles.values.values()} == {"any_count"}
    if counted and not label.quantity and titles.quantity_in_name(sheet.file_name) in COUNTS:
        label = replace(label, quantity=titles.quantity_in_name(sheet.file_name))
    if layout.title.derived and not label.quantity:
        label = replace(label, quantity="derived_figures")
    return replace(label, sex=None) if label.sex == ANY_SEX else label


def _numbers(
    figures: pd.DataFrame,
    body: Body,
    layout: Layout,
    sheet: Sheet,
    options: ReadOptions,
    facts: Facts,
) -> np.ndarray:
    columns = list(layout.roles.values)
    cells = body.cells[:, columns].T.ravel()
    for mark, meaning in facts.marks.items():
        cells[cells == mark] = meaning
    # R and spreadsheets write these for a rate in a row with nobody in it.
    empty = np.tile(np.isin(body.cells[:, columns], ["0", "0.0"]).any(axis=1), len(columns))
    cells[empty & np.isin(cells, ["Inf", "inf", "#DIV/0!"])] = ""
    wanted = ((figures["left_out"] == "") & (figures["quantity"] != "other")).to_numpy()
    small = set(figures["quantity"][wanted].unique()) <= {"tfr", "life_expectancy"}
    values = np.full(len(cells), np.nan)
    try:
        values[wanted] = parse_numbers(
            cells[wanted], options.get("decimal"), sheet.delimiter, small, facts.decimal
        )
    except NotANumber as error:
        column, row = divmod(np.flatnonzero(wanted & (cells == error.cell))[0], len(body.lines))
        heading = layout.roles.headings[columns[column]]
        raise InputError(f"line {body.lines[row]}, column '{heading}': {error}.") from None
    values[~wanted] = np.where(are_numeric(cells[~wanted]), 0, np.nan)  # only to be counted
    return values


def _account_for_the_rest(table: Table, body: Body, layout: Layout) -> None:
    """Numbers outside the rows and columns of figures."""
    counts = {at: are_numeric(body.cells[:, at]).sum() for at in layout.roles.unused}
    names = {at: layout.roles.headings[at] or f"column {at + 1}" for at in counts}
    numeric = dict.fromkeys(names[at] for at in counts if counts[at])
    reason = f"they are in columns that are not read ({listing(numeric, 40)})"
    table.leave_out(sum(counts.values()), reason)
    if worded := [names[at] for at in counts if not counts[at] and any(body.cells[:, at])]:
        table.notes.append(f"Columns of text that are not read: {listing(worded, 40)}.")
    if body.prose:
        table.notes.append(f"Lines of text were passed over: {spans(body.prose)}.")


def _leave_out(table: Table, keys: pd.DataFrame, by_row: RowMeanings) -> None:
    figures = table.figures
    if "indicator" in keys:
        is_other = np.array([label.quantity == "other" for label in by_row.distinct])
        others = keys["indicator"][is_other[by_row.position]].unique()
        reason = f"they are for other indicators ({listing(others, 4)})"
        figures["left_out"] = figures["left_out"].mask(figures["quantity"] == "other", reason)
    for reason, count in figures.groupby("left_out")["value"].count().items():
        if reason:
            table.leave_out(count, str(reason))
    kept = figures[figures["left_out"] == ""]
    if kept.empty:
        raise InputError(f"has no figures that we can use: {figures['left_out'].iloc[0]}.")
    table.figures = kept.drop(columns="left_out").reset_index(drop=True)


def _fill_in(table: Table, sheet: Sheet, layout: Layout, options: ReadOptions) -> None:
    """The labels that only the user or the file's name can give."""
    figures = table.figures
    if (name := options.get("name")) and figures["population"].nunique() == 1:
        figures["population"] = name
    # "pop" beside "popF" and "popM" is their total.
    sexed = figures["quantity"][figures["sex"] != ""].unique()
    figures.loc[(figures["sex"] == "") & figures["quantity"].isin(sexed), "sex"] = "total"
    unsexed = figures["sex"] == ""
    named = titles.sex_in_name(sheet.path.name) if sheet.path and unsexed.all() else None
    if sex := options.get("sex"):
        figures["sex"] = figures["sex"].mask(unsexed, sex)
    elif named and layout.guessed and not figures["quantity"].isin(_WITHOUT_SEX).all():
        figures["sex"], table.sex_from_name = named, True
        table.notes.append(f"By the name of the file, the sex is {named} (see --sex).")
    dates = figures.pop("date")
    table.date = one_date(dates[figures["quantity"].isin(["population", ""])].unique())
    own_year = "year" in layout.roles.keys or any(c.year for c in layout.roles.values.values())
    if not own_year and not parse_year(sheet.name) and figures["year"].nunique() == 1:
        table.year_from_title = True
        table.notes.append(titles.YEAR_FROM_TITLE)
