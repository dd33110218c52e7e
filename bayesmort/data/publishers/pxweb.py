"""PX-Web, which the Nordic, Baltic, Irish and Swiss offices use: a title, a gap and one heading."""

import re

from bayesmort.data.labels import plain
from bayesmort.data.publishers.signatures import named_roles, with_aggregates
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet

_ROLES = dict.fromkeys(["information", "contents", "observations", "tiedot"], "indicator")
_WHOLE_COUNTRY = re.compile(r"(\d+ )?(the )?(whole country|koko maa|riket|hele land\w+)")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if len(sheet.rows) < 4 or sheet.delimiter in ("", " ") or any(sheet.rows[1]):
        return None
    title, _, heading, *_ = sheet.rows
    listed = re.fullmatch(r".* by (.+(, | and ).+)", plain(" ".join(title)))
    # The title lists the table's variables, and the first columns are named after them.
    if not (listed and len(heading) > 1 and heading[0] and plain(heading[0])[:5] in listed[1]):
        return None
    table = read_sheet(
        sheet, options, Facts("PX-Web", roles=named_roles(heading, _ROLES), marks={"-": "0"})
    )
    return with_aggregates(table, _WHOLE_COUNTRY)
