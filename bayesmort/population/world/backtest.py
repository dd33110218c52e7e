"""The world's projection from past origins, scored on what was later estimated."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesmort.data.calendar import PERIOD
from bayesmort.data.wpp import WPP
from bayesmort.diagnostics.backtest import collected, fit_record
from bayesmort.diagnostics.scorecard import Backtest
from bayesmort.diagnostics.world_outcomes import last_year_notes, score_world
from bayesmort.errors import ConvergenceWarning, InputError, spans
from bayesmort.population.world.estimates import Estimates
from bayesmort.population.world.history import history_of
from bayesmort.population.world.places import places_of
from bayesmort.population.world.projection import Request, estimates_of
from bayesmort.runtime.limits import LAST_YEAR
from bayesmort.runtime.parallel import Workers

_IN_SAMPLE = (
    "The sizes of the base's errors were estimated from the revisions of 2012 and 2024, so a test "
    "on those is in sample."
)


def backtest_world(
    wpp: WPP | str | os.PathLike[str] | None,
    origins: Sequence[int],
    *,
    against: WPP | str | os.PathLike[str] | None = None,
    until: int | None = None,
    step: int = PERIOD,
    uncertain_base: bool = False,
    draws: int = 1000,
    seed: int = 0,
    fits: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    sampler: Mapping[str, Any] | None = None,
) -> Backtest:
    """Project the world from each of the `origins`, and score it on what was estimated later.

    Logs of the total and of ages 0-14, 15-64 and 65+ are scored, for countries and their sums.

    Parameters
    ----------
    origins, until : sequence of int, int
        The base years, and the last year to score.
    against : what `read_wpp` returns, or its folder
        A later revision to score on, for a test in real time. By default, `wpp`'s later counts.
    wpp, step, uncertain_base, draws, seed, fits, workers, sampler
        As for `project_world`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.backtest_world(None, [2010], draws=20).scores  # a minute or so  # doctest: +SKIP
    >>> bm.backtest_world(None, [2020])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    bayesmort.errors.InputError: The origin 2020 needs a population to start from, and a later ...
    """
    request = Request(until or LAST_YEAR, uncertain_base=uncertain_base, draws=draws, seed=seed)
    request = replace(request, fits=fits, workers=workers, step=step, sampler=sampler or {})
    later = None if against is None else estimates_of(against)
    return scored(request, estimates_of(wpp), origins, later)


def scored(
    request: Request, estimates: Estimates, origins: Sequence[int], against: Estimates | None = None
) -> Backtest:
    truth, step = (against or estimates).between(None, None), request.step
    outcomes = history_of(truth, places_of(truth, {}), step)
    until = min(request.until, truth.base_year) // step * step
    earlier = {origin: estimates.between(None, origin) for origin in sorted(set(origins))}
    if not earlier:
        raise InputError("Give at least one origin.")
    for origin, known in earlier.items():
        if known.base_year != origin or origin % step or origin + step > until:
            counted = [year for year in estimates.count["year"].data if year % step == 0]
            raise InputError(
                f"The origin {origin} needs a population to start from, and a later one to score. "
                f"There are counts for {spans(counted, step)}, and outcomes through {until}."
            )
    results, notes = {}, ["Outcomes are logs, so an error of 0.01 is one of 1%."]
    for origin, known in earlier.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # it is recorded instead
            world = replace(request, until=until).projected(known)
        if (learnt := world.details["hierarchy_last_year"].item()) > origin:
            raise InputError(f"A hierarchy has seen {learnt}, which is after the origin {origin}.")
        table = pd.concat(score_world(world, outcomes, against is not None), ignore_index=True)
        table = table.assign(origin=origin, horizon=table["year"] - origin)
        results["world", origin, ""] = table, fit_record(None, world)
        notes += last_year_notes(table, origin)
    if against:
        notes.append(
            f"Fitted to {estimates.source}, and scored on {against.source}. 'Rebased' multiplies "
            "an outcome by the old over the new estimate for the origin."
        )
    return collected("population", results, notes + [_IN_SAMPLE] * request.uncertain_base)
