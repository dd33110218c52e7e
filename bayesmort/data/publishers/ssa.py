"""The US Social Security Administration's life tables and probabilities of death."""

import re

from bayesmort.data.publishers.signatures import heading_with, opening
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

# D(x), M(x) and the rest are commutation functions at some rate of interest.
_ROLES = {"q(x)": Column("probability"), "e(x)": Column("life_expectancy")}


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    name, title = sheet.file_name.lower(), opening(sheet, 4)
    functions = heading_with(sheet, "year", "x", "qx", "12ax")
    if not (functions or name.startswith("deathprobse_")):
        return None
    if name.startswith("cohlife") or "cohort" in title:
        raise NotATable("holds figures by birth cohort. Give figures by calendar year.")
    label = Column(None if functions else "probability")
    facts = Facts("US Social Security Administration", label, _ROLES, complete=bool(functions))
    table = read_sheet(sheet, options, facts)
    if re.search(r"_alt\d|alternative (\d|i+)\b", f"{name} {title}"):
        table.figures["projected"] = True
    return table
