"""What goes into a reader besides the cells, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypedDict

import pandas as pd

from bayesmort.errors import listing

Date = Literal["", "1 January", "mid-year", "31 December"]


class ReadOptions(TypedDict, total=False):
    """What settles a file that does not explain itself. Every reader takes these."""

    columns: Mapping[str, str] | None
    quantity: str | None
    name: str | None
    sex: str | None
    scale: float | None
    decimal: str | None
    encoding: str | None


@dataclass(frozen=True)
class Facts:
    """What a publisher's files mean but do not say. A user's options go before these.

    `roles` gives headings their role, and `skipped` the reason why a column is not read.
    """

    publisher: str = ""
    roles: Mapping[str, str] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)
    quantity: str | None = None
    population: str | None = None
    sex: str | None = None
    scale: float | None = None
    decimal: str | None = None
    date: Date = ""


@dataclass
class Table:
    """One row a figure: population, code, sex, year, span, mark, age, width, quantity, value, line.

    `year` is the first year of a period and `span` its length. `age` is NaN for all ages.
    `quantity` is "" where the source does not say, and so is `population`. A publisher may add the
    columns `aggregate` and `projected`. `revision` is the UN's, or 0 for a UN file that hides it.
    """

    figures: pd.DataFrame
    source: str = ""
    path: Path | None = None
    title: str = ""
    format: str = ""
    publisher: str = ""
    date: Date = ""
    revision: int | None = None
    headings: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def quantities(self) -> list[str]:
        return list(self.figures["quantity"].unique())

    def holds(self) -> str:
        words = {"": "figures of an unstated kind", "any_rate": "rates of an unstated kind"}
        return listing(words.get(name, name.replace("_", " ")) for name in self.quantities)
