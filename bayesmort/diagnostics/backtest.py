"""Out-of-sample validation from rolling origins, of anything with `fit` and `project`."""

import dataclasses
import inspect
import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._version import __version__
from bayesmort.data.grid import notes_of
from bayesmort.data.life_expectancy import is_coarse
from bayesmort.diagnostics.scorecard import Backtest
from bayesmort.errors import ConvergenceWarning, FailedFitWarning, InputError, listing
from bayesmort.kinds import KINDS, Scoring, kind_named, kinds_holding
from bayesmort.notes import Code, Note
from bayesmort.projection import Projection
from bayesmort.runtime import limits
from bayesmort.runtime.parallel import Failure, Workers, run_jobs
from bayesmort.runtime.progress import task
from bayesmort.storage.atomic import replacing

_LAST_YEAR_BEFORE_COVID = 2019


def backtest(
    models: Any,
    data: xr.Dataset,
    origins: Sequence[int],
    *,
    window: int | None = None,
    until: int | None = None,
    separately: bool = False,
    draws: int = 1000,
    seed: int = 0,
    workers: Workers = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> Backtest:
    """Fit each model to the data through each origin, and score it on the years after.

    A fit that fails is reported, without losing the others.

    Parameters
    ----------
    models : Model, list or mapping
        One model, several, or several by name. Your own are taken like any other.
    data : xarray.Dataset
        As a reader returns them.
    origins : sequence of int
        The last year that each fit sees.
    window : int, optional
        The number of years that each fit sees: by default 30 for mortality, and else all.
    until : int, optional
        The last year scored: by default that of the data, but 2019 for mortality if every origin
        is before that.
    separately : bool
        Whether to fit each population alone.
    draws : int
        The number of trajectories of each forecast.
    seed : int
        That of every fit and forecast.
    workers : int, str or distributed.Client, optional
        A number of processes, a Dask scheduler's address or a client.
    checkpoints : path, optional
        A folder that keeps finished fits, from which a repeated call resumes.

    Examples
    --------
    >>> import bayesmort as bm
    >>> japan = bm.example_data("world_tfr5").sel(population="Japan")
    >>> backtest(bm.NoChange(), japan, origins=[2008]).outcomes["year"].tolist()
    [2013, 2018]
    """
    named = _named(models)
    kind, scoring = _kind_of(named, data)
    data = scoring.check(data)
    origins = sorted(
        {
            limits.whole_number("An origin", o, limits.FIRST_YEAR, limits.LAST_YEAR)
            for o in np.atleast_1d(origins).tolist()
        }
    )
    limits.whole_number("draws", draws, 1, limits.DRAWS)
    limits.whole_number("seed", seed, 0, 2**63 - 1)
    window = scoring.window if window is None else window
    data, notes = _scored_years(data, origins, until, scoring)
    if window is not None:
        notes.append(
            f"Each fit sees the {limits.whole_number('window', window, 2, 1000)} years through "
            "its origin."
        )

    everyone = data["population"].to_numpy().tolist()
    jobs = {}
    for name, model in named.items():
        for origin in origins:
            for group in [[each] for each in everyone] if separately else [everyone]:
                own = data.sel(population=group)
                earlier = own.sel(
                    year=slice(None if window is None else origin - window + 1, origin)
                )
                later = own.sel(year=slice(origin + 1, None))
                key = name, origin, group[0] if separately else ""
                jobs[key] = partial(
                    _forecast, model, earlier.copy(deep=True), later, scoring, origin, draws, seed
                )
    results = _run(jobs, workers, Path(checkpoints) if checkpoints else None, notes)
    return collected(kind, {key: results[key] for key in jobs}, notes)


def _named(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        given = list(models) if isinstance(models, list | tuple) else [models]
        names = [str(getattr(model, "name", type(model).__name__)) for model in given]
        models = {
            name if names.count(name) == 1 else f"{name}-{names[: i + 1].count(name)}": model
            for i, (name, model) in enumerate(zip(names, given, strict=True))
        }
    if not models or not all(
        hasattr(model, "fit") and not isinstance(model, type) for model in models.values()
    ):
        raise InputError("A backtest needs models with a `fit` method, such as bm.TVF().")
    return dict(models)


def _kind_of(models: Mapping[str, Any], data: xr.Dataset) -> tuple[str, Scoring]:
    """The kind that the models state or, if none does, that the data suggest."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Expected data as a reader returns them, not {type(data).__name__}.")
    possible = [kind.name for kind in kinds_holding(data.data_vars)]
    stated = {name: model.kind for name, model in models.items() if hasattr(model, "kind")}
    for name, kind in stated.items():
        if possible and kind not in possible:
            raise InputError(f"{name} is a {kind} model, and these are {possible[0]} data.")
    # Annual figures by age are scored in one way, whichever models of mortality take them.
    if "mortality" in possible and not is_coarse(data):
        stated = {name: kind_named(kind).component for name, kind in stated.items()}
    if len(kinds := list(dict.fromkeys(stated.values())) or possible[:1]) > 1:
        raise InputError(f"Backtest one kind of model at a time, not {listing(kinds)}.")
    if not kinds or not (scoring := kind_named(kinds[0]).scoring):
        scored = listing(name for name, kind in KINDS.items() if kind.scoring)
        raise InputError(f"A backtest takes data of {scored}; these hold {listing(data)}.")
    return kinds[0], scoring


def _scored_years(
    data: xr.Dataset, origins: list[int], until: int | None, scoring: Scoring
) -> tuple[xr.Dataset, list[str]]:
    notes, years = notes_of(data), data["year"].to_numpy()
    if not origins:
        raise InputError("A backtest needs at least one origin.")
    spans_covid = origins[-1] < _LAST_YEAR_BEFORE_COVID < years[-1]
    if until is None and scoring.ends_before_covid and spans_covid:
        until = _LAST_YEAR_BEFORE_COVID
        notes.append("Scored through 2019. To score the COVID-19 years too, give --until.")
    years = years if until is None else years[years <= until]
    if outside := [
        origin for origin in origins if not (years <= origin).any() or not (years > origin).any()
    ]:
        raise InputError(
            f"The origin {listing(outside)} leaves no years to fit or none to score: the data run "
            f"from {data['year'][0].item()} to {min(until or 9999, data['year'][-1].item())}."
        )
    return data.sel(year=years), notes


def _forecast(
    model: Any,
    earlier: xr.Dataset,
    later: xr.Dataset,
    scoring: Scoring,
    origin: int,
    draws: int,
    seed: int,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One fit, which is given nothing after its origin, and its scores."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the verdict and any failures are recorded instead
        fit = model.fit(earlier, seed=seed)
        projection = fit.project(until=int(later["year"][-1]), draws=draws, seed=seed)
    if (learnt := int(getattr(projection, "details", {}).get("hierarchy_last_year", 0))) > origin:
        raise InputError(
            f"The hierarchy was fitted to data through {learnt}, after the origin {origin}."
        )
    rng = np.random.default_rng([seed, origin])
    ours = isinstance(projection, Projection)
    trajectories = projection._with_rates() if ours else projection.trajectories
    outcomes = scoring.score(trajectories, later, earlier, rng)
    horizon = outcomes["year"] - int(earlier["year"][-1])
    return outcomes.assign(origin=origin, horizon=horizon), fit_record(fit, projection)


def fit_record(fit: Any, projection: Any) -> dict[str, Any]:
    convergence = getattr(projection, "convergence", getattr(fit, "convergence", None))
    record = {
        name: getattr(convergence, name, None) for name in ("rhat", "ess_bulk", "divergences")
    }
    record["converged"] = bool(getattr(convergence, "converged", True))
    record["checked"] = hasattr(convergence, "converged") and not (
        getattr(convergence, "unchecked", "") and record["converged"]
    )
    record["error"] = "; ".join(f"{k}: {v}" for k, v in getattr(fit, "failures", {}).items())
    return record


def _run(
    jobs: Mapping[Any, Any], workers: Workers, folder: Path | None, notes: list[str]
) -> dict[Any, Any]:
    results: dict[Any, Any] = {}
    paths = (
        {key: folder / f"{_identity(*job.args)}.parquet" for key, job in jobs.items()}
        if folder
        else {}
    )
    for key, path in paths.items():
        try:
            kept = pd.read_parquet(path, page_checksum_verification=True)
            results[key] = kept.drop(columns="record"), json.loads(kept["record"].iloc[0])
        except (OSError, ValueError, LookupError):
            continue  # absent or damaged: fit it again
    if results:
        notes.append(f"Resumed: {len(results)} of {len(jobs)} fits were already done.")
    with task(f"Backtesting {len(jobs)} fits", len(jobs)) as update:
        for key, result in run_jobs(
            {k: job for k, job in jobs.items() if k not in results}, workers
        ):
            results[key] = result
            if folder and not isinstance(result, Failure) and not result[1]["error"]:
                with replacing(paths[key]) as staged:
                    result[0].assign(record=json.dumps(result[1])).to_parquet(
                        staged, write_page_checksum=True
                    )
            update(len(results))
    return results


def _identity(model: Any, earlier: xr.Dataset, later: xr.Dataset, *settings: Any) -> str:
    """Changes with anything that could change a fit's scores."""
    figures = [
        {
            name: v.to_numpy().tolist() if v.dtype.kind in "OUT" else np.ascontiguousarray(v)
            for name, v in part.variables.items()
        }
        for part in (earlier, later)
    ]
    return str(joblib.hash((__version__, model, figures, settings, *_own_code(model, set()))))


def _own_code(value: Any, seen: set[int]) -> Iterator[Any]:
    """A user's classes and functions within a model, which a pickle would hold by name alone.

    The constants and functions that they use from their own module are followed.
    """
    if isinstance(value, str | int | float | None) or id(value) in seen:
        return
    seen.add(id(value))
    inner: list[Any] = []
    if isinstance(value, list | tuple):
        inner = list(value)
    elif inspect.iscode(value):
        yield value.co_code, value.co_names, _constants(value.co_consts)
        inner = list(value.co_consts)
    elif inspect.isfunction(value):
        used = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        yield _constants([*used, *(value.__defaults__ or ())])
        near = [f for f in used if inspect.isfunction(f) and f.__globals__ is value.__globals__]
        inner = [value.__code__, *near]
    else:
        for kind in type(value).__mro__ if hasattr(value, "pymc_model") else ():
            if kind.__module__.partition(".")[0] not in ("bayesmort", "builtins"):
                own = [each for name, each in vars(kind).items() if not name.startswith("__")]
                yield _constants(own)
                inner += filter(inspect.isfunction, own)
        if dataclasses.is_dataclass(value):
            inner += [getattr(value, each.name, None) for each in dataclasses.fields(value)]
    for each in inner:
        yield from _own_code(each, seen)


def _names_in(code: Any) -> list[str]:
    nested = (_names_in(each) for each in code.co_consts if inspect.iscode(each))
    return [*code.co_names, *(name for names in nested for name in names)]


def _constants(values: Sequence[Any]) -> list[str]:
    return [repr(each) for each in values if isinstance(each, str | int | float | tuple)]


def collected(kind: str, results: Mapping[Any, Any], notes: list[str]) -> Backtest:
    failures = [each for each in results.values() if isinstance(each, Failure)]
    if len(failures) == len(results):
        raise (InputError if failures[0].bad_input else RuntimeError)(
            f"Every fit failed: {failures[0].message}"
        )
    tables, records = [], []
    for (name, origin, population), result in results.items():
        labels = {"model": name, "origin": origin, "population": population}
        if isinstance(result, Failure):
            records.append(labels | {"converged": False, "checked": True, "error": result.message})
        else:
            tables.append(result[0].assign(model=name))
            records.append(labels | {"checked": True} | result[1])
    fits = pd.DataFrame(records)
    if len(unchecked := fits.loc[~fits["checked"], "model"].unique()):
        notes.append(f"Convergence was NOT CHECKED for {listing(unchecked)}.")
    troubled = fits[(fits["error"] != "") | ~fits["converged"]]
    for (name, error), rows in troubled.groupby(["model", "error"], sort=False):
        which = listing(f"{row.population} from {row.origin}".strip() for row in rows.itertuples())
        text = (
            f"FAILED and not scored ({name}, {which}): {error}"
            if error
            else f"NOT CONVERGED, but scored ({name}, {which})."
        )
        notes.append(Note(text, Code.WARNING))
        warnings.warn(text, FailedFitWarning if error else ConvergenceWarning, stacklevel=3)
    return Backtest(kind, pd.concat(tables, ignore_index=True), fits, tuple(notes))
