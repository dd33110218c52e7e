"""The UN Population Division's data portal, whose counts are in persons."""

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.publishers.signatures import column_of, heading_with, named_roles, vocabulary
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

_INDICATORS = vocabulary(
    {
        r"(total )?population by (sex|\d-year age groups and sex)": Column("population"),
        r"population by age and sex - .*": Column("population"),
        r"(total )?deaths by (sex|\d-year age groups and sex)": Column("deaths"),
        r"(age-specific )?fertility rates by age of mother.*": Column("asfr", scale=1e-3),
        r"age.specific mortality rates? m\(x,n\).*": Column("rate"),
        r"probability of dying q\(x,n\).*": Column("probability"),
        r"life expectancy (e\(x\)|at exact ages?).*": Column("life_expectancy"),
        r"total net.migration": Column("migration"),
    }
)


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if not (heading := heading_with(sheet, "indicatorname", "locationid", "variant", "value")):
        return None
    roles = named_roles(heading, {"indicatorname": "indicator", "agestart": "", "ageend": ""})
    facts = Facts("UN data portal", Column(date=MID_YEAR), roles, indicator=_INDICATORS)
    table = read_sheet(sheet, options, facts)
    figures = table.figures
    figures.loc[figures["quantity"] == "tfr", ["age", "width"]] = float("nan")  # given as 15-49
    years = set(column_of(sheet, heading, "sourceyear"))
    if set(column_of(sheet, heading, "source")) == {"World Population Prospects"}:
        table.revision = int(min(years)) if years and all(map(str.isdigit, years)) else 0
        # The method "Projection" fills the years since a country's last census, too.
        table.figures = figures.drop(columns="projected", errors="ignore")
    return table
