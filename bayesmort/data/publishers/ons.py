"""The ONS's tables for print, whose headings run over two rows and end in footnote numbers."""

import re
from dataclasses import replace
from itertools import zip_longest

from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    for at, row in enumerate(sheet.rows[:-1][:20]):
        if len(row) > 3 and any(re.fullmatch(r"Under|\d+ and", cell) for cell in row):
            ends = [re.sub(r"(?<=[a-z])\d$| \d(,\d)*$", "", cell) for cell in sheet.rows[at + 1]]
            joined = [f"{a} {b}".strip() for a, b in zip_longest(row, ends, fillvalue="")]
            rows = [*sheet.rows[:at], joined, [], *sheet.rows[at + 2 :]]
            return read_sheet(replace(sheet, rows=rows), options, Facts())
    return None
