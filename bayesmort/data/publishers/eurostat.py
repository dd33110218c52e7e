"""Eurostat: bulk TSV with joined keys, SDMX-CSV, labelled CSV and workbooks."""

import re
from dataclasses import replace

from bayesmort.data.calendar import NEW_YEAR
from bayesmort.data.labels import plain
from bayesmort.data.publishers.signatures import (
    heading_with,
    named_roles,
    opening,
    vocabulary,
    with_aggregates,
)
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

_ON_NEW_YEAR = Column("population", date=NEW_YEAR)
# The figures of most tables are named only by the table's code.
_TABLES = {
    r"demo_(r_)?(pjan(group|grp3|broad|aggr3)?|d2jan)|tps00001": _ON_NEW_YEAR,
    r"demo_(r_)?magec3?": Column("deaths"),
    r"demo_(r_)?frate2?": Column("asfr"),
    r"demo_(r_)?(fasec|fagec3?)": Column("births"),
    r"demo_(r_)?ml(if)?expe?c?": Column("life_expectancy"),
    r"tps00199|tgs00100": Column("tfr"),
    r"migr_imm\d+\w*|tps00176": Column("immigration"),
    r"migr_emi\d+\w*|tps00177": Column("emigration"),
}
_INDICATORS = vocabulary(
    {
        r"deathrate|age specific death rate \(mx\)": Column("rate"),
        r"probdeath|probability of dying between exact ages.*": Column("probability"),
        r"lifexp|life expectancy at given exact age.*": Column("life_expectancy"),
        r"jan|population on 1 january - total": _ON_NEW_YEAR,
        r"lbirth|live births - total": Column("births"),
        r"death|deaths - total": Column("deaths"),
        r"cnmigrat|net migration plus statistical adjustment": Column("migration"),
        r"cnmigratrt|crude rate of net migration plus.*": Column("migration_rate", scale=1e-3),
    }
)
_AGGREGATE = re.compile(
    r"(eu|ea|eea)(\d\d.*|_v)?|efta|eur|euro area.*|european (union|economic area|free trade).*"
)


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    joined = any(re.fullmatch(r"\w+(,\w+)*\\\w+", row[0]) for row in sheet.rows[:20] if row)
    heading = heading_with(sheet, "geo", "timeperiod", "obsvalue") or (
        heading_with(sheet, "geo", "time", "value", "unit")
        or heading_with(sheet, "geo", "time", "value", "indicde")
    )
    text = opening(sheet, 12)
    if sheet.name in ("Summary", "Structure") and re.search("eurostat|estat|dimension", text):
        raise NotATable("describes the other sheets.")
    if not (joined or heading or re.search(r"source of data eurostat|\[?estat\]?\b", text)):
        return None
    if joined:
        rows = [row[0].split("\\")[0].split(",") + row[1:] if row else [] for row in sheet.rows]
        sheet = replace(sheet, rows=rows)
    elif not heading:
        sheet = _without_corner_names(sheet)
    # The code inside a file goes before that in its name.
    names = [text, plain(sheet.file_name)]
    codes = [code for name in names for code in _TABLES if re.search(f"({code})(?![a-z])", name)]
    label = _TABLES[codes[0]] if codes else Column()
    if not label.quantity and any("YR" in row[:3] for row in sheet.rows[1:3]):
        label = Column("life_expectancy")
    roles = named_roles(
        heading, {"geopoliticalentityreporting": "population", "demographicindicator": "indicator"}
    )
    facts = Facts("Eurostat", label, roles, indicator=_INDICATORS, decimal=".")
    table = read_sheet(sheet, options, facts)
    _keep_one_age_definition(table)
    return with_aggregates(table, _AGGREGATE)


def _keep_one_age_definition(table: Table) -> None:
    """The tables of migration count the same people by age reached and by age completed."""
    figures = table.figures
    if "category" in figures and figures["category"].str.match("(?i)age ?def").all():
        completed = figures["category"].str.contains("(?i)complet")
        series = [figures[key] for key in ("population", "sex", "year")]
        preferred = (
            (figures["value"].notna() * (2 * completed - 1)).groupby(series).transform("sum")
        )
        table.figures = figures[completed == (preferred >= 0)].drop(columns="category")
        table.notes.append("Ages are in completed years, unless age reached has more figures.")


def _without_corner_names(sheet: Sheet) -> Sheet:
    """In `GEO/TIME` the second word names what runs across the columns."""
    corner = re.compile(r"([A-Z_]+)(\(L\))?[/\\][A-Z_]+(\(L\))?")
    rows = [
        [match[1] if (match := corner.fullmatch(cell)) else cell for cell in row[:4]] + row[4:]
        for row in sheet.rows
    ]
    return replace(sheet, rows=rows)
