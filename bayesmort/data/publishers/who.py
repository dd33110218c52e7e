"""The WHO's Global Health Observatory and Mortality Database."""

from bayesmort.data.publishers.signatures import (
    heading_with,
    named_roles,
    rewritten,
    vocabulary,
)
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

# Each layout by the headings that give it away.
_LAYOUTS: dict[tuple[str, ...], dict[str, str | Column]] = {
    ("ghodisplay", "numeric"): {
        "ghodisplay": "indicator",
        "yeardisplay": "year",
        "countrydisplay": "population",
        "countrycode": "code",
        "sexdisplay": "sex",
        "agegroupdisplay": "age",
        "numeric": Column("value"),
    },
    ("indicatorcode", "factvaluenumeric"): {
        "spatialdimvaluecode": "code",
        "factvaluenumeric": Column("value"),
    },
    ("countryname", "agegroupcode", "number"): {
        "agegroupcode": "",
        "number": Column("deaths"),
        "deathrateper100000population": Column("rate", scale=1e-5),
    },
}
_INDICATORS = vocabulary({r"life expectancy at birth \(years\)": Column("life_expectancy")})


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    for names, roles in _LAYOUTS.items():
        if heading := heading_with(sheet, *names):
            facts = Facts(
                "WHO", roles=named_roles(heading, roles), complete=True, indicator=_INDICATORS
            )
            sheet = rewritten(sheet, lambda cell: cell.removeprefix("[").removesuffix("]"))
            return read_sheet(sheet, options, facts)
    if heading_with(sheet, "indicator", "agegroup", "bothsexes", within=3):
        return read_sheet(sheet, options, Facts("WHO", indicator=_INDICATORS))
    return None
