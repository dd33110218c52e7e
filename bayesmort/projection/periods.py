"""Results by five-year periods, and the calendar years that they stand for."""

import numpy as np

from bayesmort.data.calendar import Years, span_means, year_step, years_reached
from bayesmort.kinds import kind_named
from bayesmort.projection.ensemble import Projection


def period_length(projection: Projection) -> int:
    years = projection.trajectories["year"].to_numpy()
    if "year" in projection.history.coords:
        years = np.union1d(projection.history["year"], years)
    return year_step(years) if kind_named(projection.kind).periods else 1


def covered_years(projection: Projection) -> np.ndarray:
    """The calendar years that the trajectories stand for: 2020 to 2100 for 2023, ..., 2098."""
    labels, step = projection.trajectories["year"].to_numpy(), period_length(projection)
    return labels if step == 1 else years_reached(labels, step)


def over_spans(
    projection: Projection, name: str, starts: Years, width: int, smooth: bool = True
) -> np.ndarray:
    """A quantity's `span_means` (population, [sex,] draw, span): observed, and then projected."""
    future = projection.trajectories[name].transpose("population", ..., "draw", "year")
    labels, values = future["year"].to_numpy(), future.to_numpy()
    if name in projection.history:
        series = {dim: future[dim].to_numpy() for dim in future.dims[:-2]}
        past = projection.history[name].reindex(series).transpose(*series, "year")
        past = past.sel(year=past["year"] < labels[0])
        # Nothing is needed from before the last complete year that precedes the first span.
        complete = past["year"][past.notnull().all(list(series)) & (past["year"] < starts[0] - 1)]
        past = past.sel(year=slice(max(complete.to_numpy(), default=None), None))
        seen = past.to_numpy()[..., None, :].astype(np.result_type(values, np.float32))
        seen = np.broadcast_to(seen, (*values.shape[:-1], seen.shape[-1]))
        labels, values = np.append(past["year"], labels), np.concatenate([seen, values], axis=-1)
    return span_means(values, labels, starts, width, smooth)
