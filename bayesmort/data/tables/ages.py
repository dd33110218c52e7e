"""Age groups whose bounds their labels do not give, or that overlap."""

import numpy as np
import pandas as pd

from bayesmort.data.labels import AFTER_LAST, OPEN
from bayesmort.data.tables.figures import IDENTITY
from bayesmort.errors import InputError, listing
from bayesmort.runtime import limits


def age_groups(figures: pd.DataFrame) -> np.ndarray:
    """The distinct rows of age and width, in order. As one number they are found much sooner."""
    packed = 1000 * figures["age"].to_numpy(float) + figures["width"].to_numpy(float).clip(0, 999)
    age, width = np.divmod(np.sort(pd.unique(packed)), 1000)
    return np.column_stack([age, np.where(width == 999, OPEN, width)])


def as_group_starts(figures: pd.DataFrame) -> pd.DataFrame:
    """Read the ages 0, 1, 5, 10 as groups that reach to the next, and the last as open."""
    place = ["population", "code"]
    ages = figures[[*place, "age"]].dropna().drop_duplicates().sort_values("age")
    ages["gap"] = -ages.groupby(place, observed=True)["age"].diff(-1).fillna(-OPEN)
    gap = figures[[*place, "age"]].merge(ages, how="left")["gap"].to_numpy()
    return figures.assign(width=np.where(figures["width"] == 1, gap, figures["width"]))


def with_bounds(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Settle the groups whose bounds depend on their neighbours."""
    groups = figures[["age", "width"]].drop_duplicates().query("age >= 0").sort_values("age")
    age, width = groups.to_numpy().T
    if len(groups) > 2 and (width > 1).all() and (age[:-1] + width[:-1] - 1 == age[1:]).all():
        notes.append("Each age group ends where the next begins, so 5-10 was read as 5-9.")
        return figures.assign(width=figures["width"] - (figures["age"] >= 0))
    return _with_open_class(figures)


def _series(figures: pd.DataFrame) -> pd.Series:
    keys = [key for key in IDENTITY if key in figures and key not in ("age", "width")]
    return figures.groupby(keys, dropna=False, observed=True).ngroup()


def _with_open_class(figures: pd.DataFrame) -> pd.DataFrame:
    """Start Eurostat's open class after the last age that has a value in the same series."""
    unsettled = figures["age"] == AFTER_LAST
    if not unsettled.any():
        return figures
    closed = (figures["age"] >= 0) & (figures["width"] < OPEN)
    end = (figures["age"] + figures["width"]).where(figures["value"].notna() & closed)
    start = end.groupby(_series(figures)).transform("max")
    if start.isna().all():
        raise InputError("has an open age class, but not the ages that say where it starts.")
    empty = figures["value"].isna() & (closed & (figures["age"] >= start) | start.isna())
    figures = figures.assign(age=figures["age"].mask(unsettled, start))
    return figures[~empty & ~(unsettled & start.isna())].reset_index(drop=True)


def without_overlaps(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """In each series, the finest groups that cover its ages once: no 15-64 beside 15-19."""
    groups = age_groups(figures)
    if not (groups[1:, 0] < groups[:-1].sum(axis=1)).any():
        return figures
    group = figures.groupby(["age", "width"]).ngroup().to_numpy()
    series = _series(figures).to_numpy()
    state = np.zeros((series.max() + 1, len(groups)), np.int8)  # 1: a row, 2: with a figure
    np.maximum.at(state, (series, group), 1 + figures["value"].notna().to_numpy(np.int8))
    patterns, pattern = np.unique(state, axis=0, return_inverse=True)
    kept = np.array([_finest_cover(groups, each) for each in patterns])[pattern[series], group]
    if dropped := sorted(set(group[~kept & figures["value"].notna().to_numpy()])):
        names = listing(_written(groups[at]) for at in dropped)
        notes.append(f"Left out age groups that overlap others, as subtotals do: {names}.")
    return figures[kept]


def _written(group: np.ndarray) -> str:
    age, width = group
    return f"{age:.0f}" + ("+" if width == OPEN else f"-{age + width - 1:.0f}" * int(width > 1))


def _finest_cover(groups: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Disjoint groups with figures for the most ages, and among such choices the most groups."""
    starts = groups[:, 0].astype(int)
    ends = np.minimum(groups.sum(axis=1), limits.AGE + 1).astype(int)
    best: list[tuple[int, int, int, tuple[int, ...]]] = [(0, 0, 0, ())] * (limits.AGE + 2)
    for age in range(limits.AGE, -1, -1):
        best[age] = best[age + 1]
        for at in np.flatnonzero((starts == age) & (state > 0)).tolist():
            covered, filled, rows, chosen = best[ends[at]]
            has = int(state[at] == 2)
            option = covered + has * (ends[at] - age), filled + has, rows + 1, (at, *chosen)
            best[age] = max(best[age], option)
    kept = np.isin(np.arange(len(groups)), best[0][3])
    held = np.zeros(limits.AGE + 1, bool)
    for at in np.flatnonzero(kept & (state == 2)).tolist():
        held[starts[at] : ends[at]] = True
    for at in np.flatnonzero(~kept & (state == 2)).tolist():
        if not held[starts[at] : ends[at]].all():
            raise InputError(f"The age group {_written(groups[at])} overlaps another in part.")
    return kept
