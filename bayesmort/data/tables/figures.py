"""What goes into a reader besides the cells, and what comes out."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

import pandas as pd

from bayesmort.data.tables.headings import Column
from bayesmort.errors import InputError, listing

# What tells one figure from another.
IDENTITY = [
    "population",
    "code",
    "sex",
    "year",
    "span",
    "mark",
    "age",
    "width",
    "quantity",
    "variant",
    "trajectory",
]
# Kept until the totals have been checked.
UNKNOWN_AGE, UNKNOWN_SEX = -2, "unknown"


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

    `label` holds for every figure without its own. `roles` gives a heading a role, the meaning of
    its figures, or "" to leave it out; if they are `complete`, no other column holds figures.
    `marks` are cells to replace, and `decimal` is the mark where the figures leave it in doubt.
    """

    publisher: str = ""
    label: Column = Column()
    roles: Mapping[str, str | Column] = field(default_factory=dict)
    complete: bool = False
    indicator: Callable[[str], Column | None] | None = None
    marks: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None


@dataclass
class Table:
    """One row a figure: population, code, sex, year, span, mark, age, width, quantity, value, line.

    `year` is the first year of a period and `span` its length. `age` is NaN for all ages.
    `quantity` is "" where the source does not say, and so is `population`. A publisher may add the
    columns `aggregate` and `projected`. `revision` is the UN's, or 0 for a UN file that hides it.
    `date` is the day of the population counts: 1 January, mid-year, 31 December or "".
    """

    figures: pd.DataFrame
    source: str = ""
    path: Path | None = None
    title: str = ""
    format: str = ""
    publisher: str = ""
    date: str = ""
    revision: int | None = None
    headings: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    faults: dict[str, str] = field(default_factory=dict)
    in_thousands: bool = False

    def require_sound(self, quantities: Iterable[str]) -> None:
        """A total that does not hold stops the readers that use its quantity, and no others."""
        for quantity in filter(self.faults.__contains__, quantities):
            raise InputError(f"{self.source}, {self.faults[quantity]}")

    def leave_out(self, count: int, reason: str) -> None:
        if count:
            self.left_out[reason] += int(count)

    @property
    def quantities(self) -> list[str]:
        return list(self.figures["quantity"].unique())

    def holds(self) -> str:
        words = {"": "figures of an unstated kind", "any_rate": "rates of an unstated kind"}
        return listing(words.get(name, name.replace("_", " ")) for name in self.quantities)
