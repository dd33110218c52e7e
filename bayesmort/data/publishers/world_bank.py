"""The World Bank's indicator downloads and DataBank extracts."""

import re

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.labels import MID_TO_MID
from bayesmort.data.publishers.signatures import heading_with, named_roles, split_footer
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

_AGGREGATES = (
    "AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN "
    "LDC LIC LMC LMY LTE MEA MIC MNA NAC NOC OEC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA "
    "TMN TSA TSS UMC WLD"
)
_QUANTITIES = {"DYN.TFRT": "tfr", "DYN.LE00": "life_expectancy", "POP.NETM": "migration"}
_CODE = re.compile(r"S[PM]\.(\w+\.\w+)(?:\.(FE|MA))?(?:\.IN)?")
_AGE = re.compile(r"POP\.(?:TOTL|AG(\d\d)|(\d\d)(\d\d|UP))")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    for word in ("indicator", "series"):
        if heading := heading_with(sheet, "countryname", "countrycode", f"{word}code"):
            break
    else:
        return None
    roles = named_roles(heading, {f"{word}code": "indicator", f"{word}name": ""})
    facts = Facts("World Bank", Column(date=MID_YEAR), roles, indicator=_indicator)
    table = read_sheet(split_footer(sheet, "Data from database")[0], options, facts)
    figures = table.figures
    figures["aggregate"] = figures["code"].isin(_AGGREGATES.split())
    moves = figures["quantity"] == "migration"
    years = figures["year"][moves & figures["value"].notna()]
    if len(years) and (years % 5 == 2).all() and figures["year"].nunique() > years.nunique():
        figures.loc[moves, ["span", "mark"]] = 5, MID_TO_MID
        figures.loc[moves, "year"] -= 2
        table.figures = figures[~moves | (figures["year"] % 5 == 0)]
        table.notes.append("Migration given for 2012, 2017 and so on is that of five years.")
    return table


def _indicator(code: str) -> Column | None:
    """
    >>> _indicator("SP.POP.80UP.FE").age, _indicator("SP.POP.0004.FE.5Y")
    ('80+', None)
    """
    if not (match := _CODE.fullmatch(code.upper())):
        return None
    sex = {"FE": "female", "MA": "male"}.get(match[2])
    if group := _AGE.fullmatch(match[1]):
        age = group[1] or group[2] and f"{group[2]}-{group[3]}".replace("-UP", "+")
        return Column("population", sex or "total", age=age)
    quantity = _QUANTITIES.get(match[1])
    return Column(quantity, sex or ("total" if "LE00" in code else None)) if quantity else None
