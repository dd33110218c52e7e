"""The annuitants of a book, checked row by row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.labels import parse_sex, squashed
from bayesmort.data.side_tables import SideTable, side_tables
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, listing, warn_input

_DEFAULTS = {"count": 1, "retirement_age": 0}


def read_lives(
    source: Any, sexes: Sequence[str], decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Age, sex, amount, count and retirement_age, from every sheet that has lives.

    `sexes` are those that can be valued. If there is only one, the lives need not state it.
    """
    needed = ["age", "amount", *["sex"] * (len(sexes) != 1)]
    found, faults = [], []
    for table in side_tables(source, encoding):
        if lacking := [name for name in needed if name not in table.cells]:
            faults.append(
                f"{table.name}: no column {listing(lacking)} among {listing(table.headings)}."
            )
        elif table.cells.empty:
            faults.append(f"{table.name}: there is no life to value.")
        else:
            found.append(_checked(table, sexes, decimal))
    if not found:
        raise InputError(faults[0])
    for fault in faults:
        warn_input(f"{fault} That sheet is not used.")
    return pd.concat(found, ignore_index=True)


def _checked(table: SideTable, sexes: Sequence[str], decimal: str | None) -> pd.DataFrame:
    table.use("age", "sex", "amount", *map(squashed, _DEFAULTS))
    cells = table.cells = table.cells.rename(columns={squashed(name): name for name in _DEFAULTS})
    lives = table.numbers([n for n in ("age", "amount", *_DEFAULTS) if n in cells], decimal)
    if "retirement_age" in cells:
        lives.loc[cells["retirement_age"] == "", "retirement_age"] = 0  # already in payment
    lives = lives.assign(**{name: v for name, v in _DEFAULTS.items() if name not in lives})
    if "sex" in cells:
        lives["sex"] = cells["sex"].map({text: parse_sex(text) for text in cells["sex"].unique()})
    else:
        lives["sex"] = sexes[0]
    years = f"a whole number of years up to {OPEN_AGE}"
    checks = {
        "age": (years, lives["age"].isin(range(OPEN_AGE + 1))),
        "sex": (" or ".join(sexes), lives["sex"].isin(sexes)),
        "amount": ("a number, at least 0", lives["amount"].between(0, np.inf, "left")),
        "count": ("a whole number of lives", (lives["count"] >= 0) & (lives["count"] % 1 == 0)),
        "retirement_age": (years, lives["retirement_age"].isin(range(OPEN_AGE + 1))),
    }
    for name, (wanted, sound) in checks.items():
        if not sound.all():
            cell = cells.loc[~sound, name].iloc[0]
            table.refuse(~sound, f"life {{row}} has the {name} '{cell}', not {wanted}")
    return lives
