"""Counts against the totals that their own file gives for them."""

import numpy as np
import pandas as pd

from bayesmort.data.labels import OPEN
from bayesmort.data.tables.ages import without_overlaps
from bayesmort.data.tables.figures import IDENTITY, UNKNOWN_AGE, UNKNOWN_SEX, Table, row_keys

_ADDITIVE = ("deaths", "exposure", "population", "births", "immigration", "emigration", "")
# Publishers round, and leave out a few of unknown age or sex.
_ROUNDING, _UNLISTED = 0.005, 0.05


def check_totals(table: Table) -> None:
    """Record parts that do not add up, and then leave out those of unknown age or sex."""
    figures = table.figures
    counts = figures[figures["quantity"].isin(_ADDITIVE)]
    keys = [key for key in IDENTITY if key in counts]
    by_age = counts["age"].isna().any() and counts["age"].notna().any()
    by_sex = {"female", "male", "total"} <= set(counts["sex"].unique())
    if by_age or by_sex:
        counts = counts.assign(series=row_keys(counts, [key for key in keys if key != "sex"]))
    if (by_age or by_sex) and np.bincount(row_keys(counts, ["series", "sex"])).max() == 1:
        if by_age:
            _over_ages(counts, [key for key in keys if key not in ("age", "width")], table)
        if by_sex:
            _over_sexes(counts, table)
    for role, unknown in (("age", UNKNOWN_AGE), ("sex", UNKNOWN_SEX)):
        if (rows := table.figures[role] == unknown).any():
            table.leave_out(table.figures["value"][rows].count(), f"they are of unknown {role}")
            table.figures = table.figures[~rows].reset_index(drop=True)


def _over_ages(counts: pd.DataFrame, keys: list[str], table: Table) -> None:
    known = without_overlaps(counts[counts["age"] >= 0], [])
    parts = pd.concat([known, counts[counts["age"] == UNKNOWN_AGE]])
    reach = np.where(parts["width"] == OPEN, -parts["age"], parts["width"])
    # Groups that run from 0 into an open one without a gap have widths that sum to its start.
    sums = (
        parts.assign(
            gap=reach, open=parts["width"] == OPEN, lost=parts["value"].isna() & (parts["age"] >= 0)
        )
        .groupby(keys, dropna=False, as_index=False, observed=True)
        .agg(
            parts=("value", "sum"),
            n=("value", "count"),
            gap=("gap", "sum"),
            open=("open", "any"),
            lost=("lost", "any"),
        )
    )
    sums["whole"] = sums["open"] & (sums["gap"] == 0) & ~sums["lost"]
    unit = _unit(parts["value"])
    _compare(counts[counts["age"].isna()].merge(sums, on=keys), "ages", unit, table)


def _over_sexes(counts: pd.DataFrame, table: Table) -> None:
    is_part = counts["sex"].isin(["female", "male", UNKNOWN_SEX]) & counts["value"].notna()
    both = counts[["quantity", "year", "value", "line", "series"]][counts["sex"] == "total"]
    parts = np.bincount(counts["series"], counts["value"].where(is_part, 0))[both["series"]]
    n = np.bincount(counts["series"], is_part)[both["series"]]
    both = both.assign(parts=parts, n=n, whole=True)[n >= 2]
    _compare(both, "sexes", _unit(counts["value"].where(is_part)), table)


def _unit(parts: pd.Series) -> float:
    """What the counts are rounded to, as far as they show it."""
    values = parts.iloc[:: 1 + len(parts) // 100_000].dropna().to_numpy().clip(-1e15, 1e15)
    return float(np.clip(np.gcd.reduce(np.round(values).astype(np.int64)), 1, 1000))


def _compare(totals: pd.DataFrame, what: str, unit: float, table: Table) -> None:
    totals = totals[totals["value"].notna() & (totals["n"] > 0)]
    if totals.empty:
        return
    excess = totals["parts"] - totals["value"]
    slack = _ROUNDING * totals["value"].abs() + unit * (totals["n"] + 1) * 2 / 3
    short = -excess > slack
    bad = (excess > slack) | totals["whole"] & (-excess > slack + _UNLISTED * totals["value"])
    for _, row in totals[bad].drop_duplicates("quantity").iterrows():
        table.faults[row["quantity"]] = (
            f"line {row['line']}: the {what} add up to {row['parts']:,.0f}, but their total is "
            f"given as {row['value']:,.0f} ({row['quantity'] or 'counts'}, {row['year']:.0f}). "
            "A figure or a label is wrong. If only the total is, remove it."
        )
    if bad.any() or (totals["quantity"] == "").any():  # unnamed figures may be rates
        return
    if short.any():
        least = (totals["parts"] / totals["value"])[short].min()
        table.notes.append(
            f"The {what} fall short of the file's own total in {short.sum():,} of "
            f"{len(totals):,} cases, and hold as little as {least:.1%} of it."
        )
    else:
        table.notes.append(f"The {what} add up to the file's own totals.")
