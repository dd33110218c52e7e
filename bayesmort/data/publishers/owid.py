"""Our World in Data's charts: Entity, Code, Year, and a long name for each series."""

import re

from bayesmort.data.labels import parse_sex, plain
from bayesmort.data.publishers.signatures import heading_with
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

_SERIES = re.compile(
    r"(?P<what>fertility rate|(period )?life expectancy( at birth)?)( \(period\))?"
    r"(,? \(?historical\)?)?"
    r"( - sex: (?P<sex>\w+) - age: (all|0|at birth))?( - variant: (?P<variant>\w+))?"
)
_COUNTRIES_OF_ITS_OWN = ("OWID_KOS", "OWID_CYN", "OWID_SML")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if not (heading := heading_with(sheet, "entity", "code", "year", within=5)):
        return None
    roles: dict[str, str | Column] = {}
    for cell in heading:
        if series := _SERIES.fullmatch(plain(cell)):
            label = Column("life_expectancy", parse_sex(series["sex"] or "all"))
            label = Column("tfr") if series["what"] == "fertility rate" else label
            roles[cell] = label if series["variant"] in (None, "estimates") else ""
    table = read_sheet(sheet, options, Facts("Our World in Data", roles=roles))
    code = table.figures["code"]
    table.figures["aggregate"] = (code.str.len() != 3) & ~code.isin(_COUNTRIES_OF_ITS_OWN)
    return table
