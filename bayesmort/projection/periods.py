"""Results by five-year periods, and the calendar years that they stand for."""

import numpy as np

from bayesmort.data.calendar import period_reach, year_step
from bayesmort.kinds import kind_named
from bayesmort.projection.ensemble import Projection


def period_length(projection: Projection) -> int:
    years = projection.trajectories["year"].to_numpy()
    if "year" in projection.history.coords:
        years = np.union1d(projection.history["year"], years)
    return year_step(years) if kind_named(projection.kind).periods else 1


def covered_years(projection: Projection) -> np.ndarray:
    """The calendar years that the trajectories stand for: 2020 to 2100 for 2023, ..., 2098."""
    labels = projection.trajectories["year"].to_numpy()
    before, after = period_reach(labels, period_length(projection))
    return np.arange(labels[0] - before, labels[-1] + after + 1) if before else labels
