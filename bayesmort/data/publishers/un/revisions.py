"""Where the estimates of each revision of World Population Prospects give way to projections."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.calendar import MEAN, MID_YEAR

# The first year whose events are projected: mid-year until the 2019 revision, 1 January since.
END_OF_ESTIMATES = {
    2006: 2005,
    2008: 2010,
    2010: 2010,
    2012: 2010,
    2015: 2015,
    2017: 2015,
    2019: 2020,
    2022: 2022,
    2024: 2024,
}
FIRST_ANNUAL = 2022
FIRST_AGGREGATE_CODE = 900


def stated_revision(path: Path | None, title: str = "") -> int:
    """The revision in a title, else in the name of the file or its nearest folders, else 0.

    >>> stated_revision(Path("wpp2012/data/mxF.txt")), stated_revision(Path("WPP2024_x.csv"))
    (2012, 2024)
    """
    for text in [title, *(path.absolute().parts[:-4:-1] if path else [])]:
        if match := re.search(r"(?i)(?:wpp|prospects)\W{0,2}(?:the |_)?(20\d\d)", text):
            return int(match[1])
    return 0


def after_estimates(figures: pd.DataFrame, revision: int, date: str) -> pd.Series:
    # Revisions to come are taken to estimate up to their own year, as the last two did.
    end = END_OF_ESTIMATES.get(revision, revision)
    on_the_day = revision < FIRST_ANNUAL or date not in (MID_YEAR, MEAN)
    counted = (figures["quantity"] == "population") & on_the_day
    return figures["year"] + np.where(counted, 0, figures["span"]) > end
