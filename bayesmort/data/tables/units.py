"""From figures as written to persons, and to rates per person."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.tables.figures import Table
from bayesmort.data.tables.headings import COUNTS, RATES, Column, unit_scale
from bayesmort.data.tables.titles import mentions_large_unit
from bayesmort.errors import Doubt, Remedy, listing

_CODES = {"THS": 1e3, "THS_PER": 1e3, "PC": 1e-2, "PT": 1e-2, "NR": 1.0}
_AS_RATES = {"deaths": "rate", "migration": "migration_rate"}


def unit_label(cell: str) -> Column:
    if cell in ("RT", "Rate"):  # per whatever suits the table
        return Column("any_rate")
    return Column(scale=_CODES.get(cell.upper()) or unit_scale(cell)[0])


def apply(table: Table, stated: float | None, given: float | None, prose: list[str]) -> None:
    """Scale each figure by the user's factor, else its own unit, else the whole table's.

    'Per 1,000' for a whole table can only be meant for its rates, and 'thousands' for its counts.
    """
    figures = table.figures
    scale, quantity = figures.pop("scale"), figures["quantity"]
    is_count, is_rate = quantity.isin([*COUNTS, ""]), quantity.isin([*RATES, ""])
    if stated:
        meant = is_count if stated >= 1 else is_rate if is_rate.any() else is_count
        meant = meant | (quantity == "tfr") & (stated == 1e-3) & (figures["value"] > 100)
        scale = scale.fillna(pd.Series(stated, scale.index).where(meant))
    if "power" in figures:
        power = 10.0 ** pd.to_numeric(figures.pop("power"), errors="coerce")
        scale = scale.mask(power > 1, power * scale.where(scale < 1, 1.0))
    # Deaths and net migration per 1,000 are rates, but other such counts are shares of something.
    relative = quantity.isin(COUNTS) & (scale < 1)
    as_rate = relative & quantity.isin(_AS_RATES) & (scale < 0.01)
    figures["quantity"] = quantity.mask(as_rate, quantity[as_rate].map(_AS_RATES))
    of_women = re.search(r"(?i)100 (women|fem)", " ".join([*prose, *table.headings]))
    shares = relative & ~as_rate | (quantity == "asfr") & (scale == 0.01) & (not of_women)
    figures["quantity"] = figures["quantity"].mask(shares & (quantity == "asfr"), "fertility_share")
    figures["left_out"] = figures["left_out"].mask(
        shares & (quantity != "asfr"), "they are percentages or ratios, not counts"
    )
    if given:
        meant = is_count if given > 1 else is_rate | as_rate | (quantity == "tfr")
        scale = scale.mask(meant | (given == 1), given)
    elif (is_count & scale.isna()).any() and not table.publisher and not (scale > 1).any():
        _refuse_unit_in_prose(prose)
    if (unstated := (quantity == "migration_rate") & scale.isna()).any():
        scale = scale.mask(unstated, 1e-3)
        table.units.append("The migration rate states no unit, and was taken to be per 1,000.")
    scale = scale.fillna(1.0)
    figures["value"] *= scale
    if factors := [
        f"{each:.10g}" for each in np.unique(scale[figures["left_out"] == ""]) if each != 1
    ]:
        table.units.append(f"Figures were multiplied by {listing(factors)} for their unit.")


def _refuse_unit_in_prose(prose: list[str]) -> None:
    if word := next(filter(None, map(mentions_large_unit, prose)), None):
        factor = 1_000_000 if "million" in word else 1000
        raise Doubt(
            f"its text speaks of {word}, but no heading gives that as the unit.",
            Remedy("scale", factor, "it is the unit"),
            Remedy("scale", 1, "it is not"),
        )
