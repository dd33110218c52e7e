"""Destatis' GENESIS database: tables as displayed, and flat files."""

import re
from dataclasses import replace

from bayesmort.data.labels import squashed
from bayesmort.data.publishers.signatures import heading_with, opening, split_footer
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column, read_label

_FACTS = Facts("Destatis GENESIS", marks={"-": "0"}, decimal=",")
_PLACES = re.compile(r"DINSG|DLAND.*|KREISE|REGBEZ|GEMEIN")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if heading := heading_with(sheet, "statistikcode", "zeit") or heading_with(
        sheet, "statisticscode", "time"
    ):
        return read_sheet(sheet, options, _flat(sheet, heading))
    title = opening(sheet, 8)
    if not re.search(r"(^|\| )(genesis-)?tab(elle|le): (\d{5}-|tempor)", title):
        return None
    place = (
        "Deutschland" if ": deutschland" in title else "Germany" if ": germany" in title else None
    )
    facts = replace(_FACTS, label=Column(population=place))
    if re.search(r"(^|\| )(genesis-)?table: ", title):
        facts = replace(facts, decimal=".")
    return read_sheet(split_footer(sheet, "____")[0], options, facts)


def _flat(sheet: Sheet, heading: list[str]) -> Facts:
    """Each variable has four columns: its code and label, then those of its value."""
    first = next(filter(any, sheet.rows[sheet.rows.index(heading) + 1 :]), [])
    roles: dict[str, str | Column] = {}
    for at, cell in enumerate(heading[: len(first)]):
        name = squashed(cell)
        if re.fullmatch(r"\d(auspraegung|variableattribute)label", name):
            variable = first[at - 3]
            if _PLACES.fullmatch(variable):
                roles[cell] = "population"
            elif variable == "GES" or variable.startswith("ALT"):
                roles[cell] = "sex" if variable == "GES" else "age"
        elif name in ("zeit", "time", "valuevariablelabel", "valueunit"):
            roles[cell] = {"valuevariablelabel": "indicator", "valueunit": "unit"}.get(name, "year")
        elif name == "value":
            roles[cell] = Column("value")
        elif cell.count("__") == 2 and cell.endswith("__Anzahl"):
            roles[cell] = read_label(cell.split("__")[1].replace("oe", "ö")) or Column("value")
        elif name.endswith("code"):
            roles[cell] = ""
    return replace(_FACTS, roles=roles, complete=True)
