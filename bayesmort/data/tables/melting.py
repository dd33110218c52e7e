"""One row for each cell of figures, labelled from its row, its column or the whole table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.tables.figures import UNKNOWN_AGE, UNKNOWN_SEX
from bayesmort.data.tables.headings import ANY_SEX, COUNTS, FLOWS, RATES, Column


class RowMeanings(NamedTuple):
    """Rows share a few meanings. `position` has each row's among the `distinct` ones."""

    distinct: list[Column]
    position: np.ndarray


@dataclass(frozen=True)
class Labels:
    """The sources of a figure's labels, in the order in which they count."""

    keys: pd.DataFrame
    by_row: RowMeanings
    by_column: list[Column]
    default: Column

    def melt(self) -> pd.DataFrame:
        """Column by column. `scale` is NaN where no unit is stated for the row or column."""
        year, span, mark, dated = self._each("year", _period, 4)
        age, width = self._each("age", _age_group, 2)
        code, place = self._each("code", str)[0], self._each("population", str)[0]
        date = self._each("date", str)[0]
        return pd.DataFrame(
            {
                "population": place.mask(place == "", code),
                "code": code,
                "sex": self._each("sex", _sex)[0],
                "year": year.astype(float),
                "span": span.astype(int),
                "mark": mark,
                "age": age.astype(float),
                "width": width.astype(float),
                "quantity": self._each("quantity", _quantity)[0],
                "scale": self._each("scale", lambda scale: scale or np.nan)[0].astype(float),
                "date": dated.mask(dated == "", date),
            }
        )

    def _each(self, role: str, parse: Callable[[Any], Any], parts: int = 1) -> list[pd.Series]:
        if role in self.keys:
            row, rows = pd.factorize(self.keys[role].to_numpy(object))
        else:
            row, rows = pd.factorize(np.array(_of(self.by_row.distinct, role), dtype=object))
            row = row[self.by_row.position]
        column, columns = pd.factorize(np.array(_of(self.by_column, role), dtype=object))
        default = getattr(self.default, role, None) if role != "scale" else None
        parsed = [
            parse(_first(role, here, there, default) or "") for there in columns for here in rows
        ]
        position = (column[:, None] * len(rows) + row).ravel()
        distinct = np.array(parsed, dtype=object).reshape(-1, parts).T
        return [pd.Series(pd.Series(list(each)).array.take(position)) for each in distinct]


def _of(labelled: Sequence[Column], role: str) -> list[Any]:
    return [getattr(label, role, None) or "" for label in labelled]


def _first(role: str, row: Any, column: Any, default: Any) -> Any:
    if role == "quantity":
        if row == "other" or column == "migration" and row in FLOWS:
            return row
        wider = row or default
        kinds = {"any_rate": (*RATES, "tfr"), "any_count": COUNTS}
        if wider in kinds and default in kinds[wider]:
            wider = default
        return wider if column in ("", "value") or wider in kinds.get(column, ()) else column
    if role == "sex":
        stated = [sex for sex in (row, column) if sex and sex != ANY_SEX]
        one = [sex for sex in stated if _sex(sex) != "total"]
        return next(iter(one or stated), None) or default or row or column
    if role == "age" and column and row and labels.is_total(row):
        return column
    if role == "scale":
        return column if row in ("", 1.0) and column else row
    return row or column or default


def _period(text: str) -> tuple[float, int, str, str]:
    first, span, mark = labels.parse_year(text) or (np.nan, 1, "")
    return first, span, mark, labels.reference_date(text)[0]


def _age_group(text: str) -> tuple[float, float]:
    return (UNKNOWN_AGE, 0) if labels.is_unknown(text) else labels.parse_age(text) or (np.nan,) * 2


def _sex(text: str) -> str:
    if labels.is_unknown(text):
        return UNKNOWN_SEX
    return labels.parse_sex(text) or ("total" if text else "")


def _quantity(name: str) -> str:
    return {"value": "", "any_count": "population"}.get(name, name)
