"""Stats NZ's Infoshare: the title says when the year ends, and the footer gives the magnitude."""

import re
from itertools import pairwise

from bayesmort.data.calendar import MEAN, MID_YEAR, NEW_YEAR, YEAR_END
from bayesmort.data.publishers.signatures import opening, rewritten, split_footer
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column, unit_scale
from bayesmort.errors import InputError


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    top = opening(sheet, 6)
    if not (ends := re.search(r"\(annual-(\w{3})\)", top)):
        return None
    sheet, footer = split_footer(sheet, "Table information")
    sheet = rewritten(sheet, lambda cell: "Number" if cell == "Estimate" else cell)
    for row, below in pairwise(sheet.rows):
        if len(row) == 2 and not row[0] and below and below[0].isdigit():
            row[0] = "Year"  # or else the heading of a single series would pass for a title
    magnitudes = set(re.findall(r"Magnitude = (\w+)", " ".join(footer)))
    if len(magnitudes) > 1:
        raise InputError("has figures of several magnitudes. Download one kind at a time.")
    mean, on_the_day = "mean year ended" in top, "as at" in top
    dates = {("dec", True): MEAN, ("dec", False): YEAR_END}
    dates |= {("jun", True): NEW_YEAR, ("jun", False): MID_YEAR}
    label = Column(
        scale=unit_scale("".join(magnitudes))[0],
        date=dates.get((ends[1], mean)) if mean != on_the_day else None,
    )
    table = read_sheet(sheet, options, Facts("Stats NZ Infoshare", label))
    if ends[1] != "dec":
        table.notes.append(f"Years are those that end in {ends[1].title()}, not calendar years.")
    return table
