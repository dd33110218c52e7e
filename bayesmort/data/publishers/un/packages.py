"""The tables of the R packages wpp2010 to wpp2024, and bayesPop's inputs in the same form.

Only a file's name says what it holds and for which sex: `mxF.txt`, `e0M5.txt`, `popAge1dt.rda`.
"""

import re
from pathlib import Path

import pandas as pd

from bayesmort.data.calendar import MID_YEAR, YEAR_END
from bayesmort.data.labels import parse_year, squashed
from bayesmort.data.publishers.signatures import named_roles
from bayesmort.data.publishers.un import downloads, revisions
from bayesmort.data.tables.ages import as_group_starts
from bayesmort.data.tables.cells import Sheet, file_sheets, format_tables, unpacked
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column
from bayesmort.errors import listing

_QUANTITIES = {
    "e0": "life_expectancy",
    "mx": "rate",
    "pop": "population",
    "tfr": "tfr",
    "percentasfr": "fertility_share",
    "pasfr": "fertility_share",
    "sexratio": "sex_ratio",
    "migration": "migration",
    "mig": "migration",
}
FILE_NAME = re.compile(
    rf"(?:.*[-_ ])??(?P<what>{'|'.join(_QUANTITIES)})(?P<sex>[fmb]?)t?(?P<projected>proj)?"
    r"(?:med|low|high|[89][05][lu])?(?:age)?[15]?(?:dt)?(?P<rest>_supplemental|_counts)?"
    r"(?: ?\(\d\))?\..*",
    re.IGNORECASE,
)
_SEXES = {"f": "female", "m": "male", "b": "total"}
_PUBLISHER = "UN World Population Prospects, R package"
R_SUFFIXES = (".rda", ".rdata")


def un_file(path: Path, options: ReadOptions, wanted: downloads.Filter | None) -> Table | None:
    """The UN's files of millions of rows, which would be too slow to read as cells of text."""
    if any(value for key, value in options.items() if key != "sex"):
        return None
    name = FILE_NAME.fullmatch(path.name)
    if not (name and path.suffix.lower() in R_SUFFIXES):
        return downloads.read_file(path, wanted)
    kind, tables = format_tables(unpacked(path)) or ("", {})
    rows = next(iter(tables.values())) if len(tables) == 1 else None
    if not (isinstance(rows, pd.DataFrame) and {"country_code", "year"} <= set(rows)):
        return None
    quantity = _QUANTITIES[name["what"].lower()]
    meanings = {
        cell: (quantity, _SEXES.get(match[2].lower(), "total" * (match[1] == "pop")), 1.0)
        for cell in rows
        if (match := re.fullmatch(f"({name['what']}|pasfr|srb|mig)([FMB]?)", cell))
    }
    if not meanings or options.get("sex"):
        return None
    # A five-year table has both a `period` and its middle `year`.
    labels = {"Location": "name" if "name" in rows else "country_code", "LocID": "country_code"}
    labels |= {"Time": "period" if "period" in rows else "year", "AgeGrp": "age"}
    piece = rows[list(meanings)].astype(float)
    for label, column in labels.items():
        if column in rows:
            codes, distinct = pd.factorize(rows[column], use_na_sentinel=False)
            texts = [str(each).removesuffix(".0") for each in distinct]
            piece[label] = pd.Categorical.from_codes(codes, texts)
    figures = downloads.long_figures([piece], meanings, wanted)[0]
    table = Table(figures, format=kind, publisher=_PUBLISHER, headings=list(rows))
    table.unused = [cell for cell in rows if cell not in ("year", *meanings, *labels.values())]
    reason = f"they are in columns that are not read ({listing(table.unused)})"
    table.leave_out(len(rows) * len(table.unused), reason)
    if quantity in ("rate", "population"):  # the open age is a plain 100
        table.figures = as_group_starts(figures)
    return _by_its_name(table, name, path, options)


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    heading = next((row for row in sheet.rows[:10] if _has_codes(row)), [])
    name = FILE_NAME.fullmatch(sheet.path.name) if sheet.path else None
    if not (heading and name and sheet.path) or "countryname" in map(squashed, heading):
        return None
    quantity, regional = _QUANTITIES[name["what"].lower()], "regcode" in map(squashed, heading)
    facts = Facts(
        "bayesPop's inputs for regions" if regional else _PUBLISHER,
        Column(quantity, _SEXES.get(name["sex"].lower())),
        named_roles(heading, {"pasfr": Column("fertility_share"), "srb": Column("sex_ratio")}),
    )
    table = read_sheet(sheet, options, facts)
    if name["sex"]:
        table.notes.append("The sex was taken from the file's name.")
    if quantity == "rate":
        table.figures = as_group_starts(table.figures)
    if regional:
        table.figures["code"] = ""  # the nation's on every row, or one that the UN does not know
        return table
    return _by_its_name(table, name, sheet.path, options)


def _by_its_name(table: Table, name: re.Match[str], path: Path, options: ReadOptions) -> Table:
    quantity = _QUANTITIES[name["what"].lower()]
    table.figures["projected"] = bool(name["projected"])
    table.revision = revisions.stated_revision(path) or _revision_beside(path)
    if quantity in ("population", "migration") and not (options.get("scale") or table.units):
        _settle_unit(table)
    if quantity == "population" and table.figures["age"].notna().any():
        annual = (table.figures["year"] % 5 != 0).any()
        if annual and table.revision >= revisions.FIRST_ANNUAL:
            table.date = YEAR_END
        elif table.revision or (table.in_thousands and not annual and not table.date):
            table.date = MID_YEAR
    return table


def _has_codes(row: list[str]) -> bool:
    return bool({"countrycode", "regcode"} & set(map(squashed, row[:6])))


def _settle_unit(table: Table) -> None:
    figures = table.figures
    code = pd.to_numeric(pd.Series(figures["code"].unique()), errors="coerce")
    if table.revision or (code >= revisions.FIRST_AGGREGATE_CODE).any():
        table.in_thousands = True
    else:
        table.notes.append(
            "Counts were taken for persons. If they are the UN's thousands, give --scale 1000."
        )


def _revision_beside(path: Path) -> int:
    """A revision whose estimates end with the last figures of the tfr or e0 file in the folder."""
    ends = []
    for name in ("e0F.txt", "e0M.txt", "tfr.txt"):
        if (path.parent / name).is_file():
            heading, *rows = file_sheets(path.parent / name)[0].rows
            # The 2012 revision has one more period, for a few countries.
            filled = [
                period[0] + period[1]
                for index, period in enumerate(map(parse_year, heading))
                if period and sum(any(row[index : index + 1]) for row in rows) > len(rows) / 2
            ]
            ends += [max(filled)] if filled else []
    known = {end: revision for revision, end in revisions.END_OF_ESTIMATES.items()}
    return known.get(min(ends, default=0), 0)
