"""What goes into a reader besides the cells, and what comes out."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from bayesmort.data.calendar import DATES, MEAN, MID_YEAR
from bayesmort.data.labels import plain, reference_date
from bayesmort.data.tables.headings import Column
from bayesmort.errors import InputError, listing, unknown_name

if TYPE_CHECKING:
    from bayesmort.data.tables.layout import Layout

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
    layout: str | os.PathLike[str] | Mapping[str, Any] | None


def known_date(text: str) -> str:
    """Any spelling that a file may use, such as 'year-end' or '1 July', will do."""
    name = plain(str(text))
    if date := name if name in DATES else reference_date(name)[0]:
        return date
    raise unknown_name("date", text, DATES)


def row_keys(figures: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """A small number for each row, shared by those with the same keys.

    On millions of rows this takes a fraction of the time of `ngroup` or `duplicated`.
    """
    number, size = np.zeros(len(figures), np.int64), 1
    for key in keys if len(figures) else ():
        cells = figures[key].cat.codes if figures[key].dtype == "category" else figures[key]
        if (cells == cells.iloc[0]).all():
            continue
        position = cells.to_numpy() if cells.dtype.kind == "i" else pd.factorize(cells)[0]
        count = int(position.max()) - int(position.min()) + 1
        if size * count > 4 * len(number):  # drop the numbers that no row has
            used = np.cumsum(np.bincount(number) > 0)
            number, size = used[number], used[-1] + 1
        number *= count
        number += position
        number -= position.min()
        if (size := size * count) > 4 * len(number):
            number, size = pd.factorize(number)[0], len(number)
    return number


def shared_date(dates: Iterable[str]) -> str | None:
    """The date of all the counts that have one, or None if they differ."""
    stated = set(dates) - {""}
    if stated == {MID_YEAR, MEAN}:
        return MID_YEAR
    return None if len(stated) > 1 else next(iter(stated), "")


def one_date(dates: Iterable[str]) -> str:
    stated = sorted(set(dates) - {""})
    if (date := shared_date(stated)) is None:
        raise InputError(f"mixes populations on {listing(stated)}. Keep those of one day.")
    return date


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
    `date` is that of the population counts: one of `calendar.DATES`, or "".
    `units` has a sentence for each unit that was applied, and is empty if the source states none.
    With a `layout`, each figure also has its `column`, and its number as `written`.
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
    units: list[str] = field(default_factory=list)
    in_thousands: bool = False
    sex_from_name: bool = False
    year_from_title: bool = False
    layout: "Layout | None" = None

    def require_sound(self, quantities: Iterable[str]) -> None:
        """A total that does not hold stops the readers that use its quantity, and no others."""
        for quantity in filter(self.faults.__contains__, quantities):
            raise InputError(f"{self.source}, {self.faults[quantity]}")

    def leave_out(self, count: int, reason: str) -> None:
        if count:
            self.left_out[reason] += int(count)

    def accounts(self) -> list[str]:
        """The notes on the units, and on the figures that were left out."""
        return self.units + [
            f"Left out {count:,} figure{'s' * (count > 1)}: {reason}."
            for reason, count in self.left_out.items()
        ]

    @property
    def places(self) -> pd.DataFrame:
        """The first row of each name and code. A place's rows mostly follow one another."""
        keys = self.figures[["population", "code"]]
        return self.figures[keys.ne(keys.shift()).any(axis=1)].drop_duplicates(list(keys))

    @property
    def quantities(self) -> list[str]:
        return list(self.figures["quantity"].unique())

    def holds(self) -> str:
        words = {"": "figures of an unstated kind", "any_rate": "rates of an unstated kind"}
        return listing(words.get(name, name.replace("_", " ")) for name in self.quantities)
