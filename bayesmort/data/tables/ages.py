"""Age groups whose labels do not give their bounds."""

import numpy as np
import pandas as pd

from bayesmort.data.labels import AFTER_LAST, OPEN


def as_group_starts(figures: pd.DataFrame) -> pd.DataFrame:
    """Read the ages 0, 1, 5, 10 as groups that reach to the next, and the last as open."""
    place = ["population", "code"]
    ages = figures[[*place, "age"]].dropna().drop_duplicates().sort_values("age")
    ages["gap"] = -ages.groupby(place)["age"].diff(-1).fillna(-OPEN)
    gap = figures[[*place, "age"]].merge(ages, how="left")["gap"].to_numpy()
    return figures.assign(width=np.where(figures["width"] == 1, gap, figures["width"]))


def settle_open_age(figures: pd.DataFrame) -> pd.DataFrame:
    """Start Eurostat's open group after the last age that has a value in the same series."""
    unsettled = figures["age"] == AFTER_LAST
    if not unsettled.any():
        return figures
    end = (figures["age"] + figures["width"]).where(figures["value"].notna() & ~unsettled)
    series = [figures[name] for name in ("population", "sex", "year", "quantity")]
    start = end.groupby(series).transform("max")
    figures = figures.assign(age=figures["age"].mask(unsettled, start))
    empty_top = ~unsettled & (figures["age"] >= start)
    return figures[start.notna() & ~empty_top].reset_index(drop=True)
