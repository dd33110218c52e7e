"""A mixture of models, weighted by how they would have forecast the last years of the data."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from bayesmort.errors import ConvergenceWarning, InputError, listing
from bayesmort.inference.fit import Fit, settled_seed
from bayesmort.inference.model import Model
from bayesmort.inference.settings import Sampler
from bayesmort.kinds import kind_named
from bayesmort.models.hierarchy.model import ENOUGH_FOR_A_HIERARCHY
from bayesmort.models.mortality.base import COVID_YEARS
from bayesmort.models.registry import described_model
from bayesmort.notes import distinct
from bayesmort.projection import Projection
from bayesmort.projection.rates_on_demand import has_rates_on_demand
from bayesmort.projection.request import check_request
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime.limits import whole_number
from bayesmort.runtime.parallel import Workers
from bayesmort.storage.netcdf import BLOCK, gather

_BACKTEST_DRAWS = 400
# Few outcomes score the members, so those that nearly tie get nearly equal weights.
_PULL_TO_EQUAL = 0.2


@dataclass(frozen=True)
class ModelAverage(Model):
    """Each draw comes from one of `models`, which may be given by name.

    Unless `weights` are given, each model also gets a short fit without the last `held_out` years,
    once for each number. The weights minimise the mixture's CRPS on those years, so they see
    nothing beyond the data. Settings of `sampler` that differ from the usual apply to every model.

    Parameters
    ----------
    models : sequence of Model, str or mapping
        Two or more of one kind: models, your own included, their names or their specifications.
    weights : sequence of float, optional
        Each model's share of the draws.
    held_out : sequence of int
        The numbers of years that are held out to find the weights.
    sampler : Sampler
        Changes to every model's sampler.

    Examples
    --------
    >>> ModelAverage(["tvf", "lc"], weights=[2, 1]).kind
    'mortality'
    """

    models: Sequence[Any] = ("tvf", "lc", "e0")
    weights: Sequence[float] | None = field(default=None, kw_only=True)
    held_out: Sequence[int] = field(default=(5, 10), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "models", tuple(self.models))
        for years in self.held_out:
            whole_number("held_out", years, 1, 100)
        if len(self.models) < 2 or not self.held_out:
            raise InputError("An average needs two models or more, and years to hold out.")
        if self.weights is not None:
            weights = np.array(self.weights, float)
            if weights.shape != (len(self.models),) or not weights.min() >= 0 < weights.sum():
                raise InputError(f"Give {len(self.models)} weights, none negative and not all 0.")

    @cached_property
    def _members(self) -> dict[str, Model]:
        usual, found = asdict(Sampler()), dict[str, Model]()
        settings = {name: v for name, v in asdict(self.sampler).items() if v != usual[name]}
        for each in self.models:
            if isinstance(each, str | Mapping):
                table = {"model": each} if isinstance(each, str) else each
                each = described_model(table, {"average": ModelAverage})
            if not isinstance(each, Model):
                raise InputError(f"An average takes models or their names, not {each!r}.")
            name = each.name if each.name not in found else f"{each.name}-{len(found) + 1}"
            found[name] = replace(each, sampler=replace(each.sampler, **settings))
        return found

    @property
    def name(self) -> str:
        return "average"

    @property
    def kind(self) -> str:  # type: ignore[override]
        kinds = {each.kind for each in self._members.values()}
        if len(kinds) > 1 and len(kinds := {kind_named(each).component for each in kinds}) > 1:
            raise InputError(f"Average models of one kind, not of {listing(sorted(kinds))}.")
        return kinds.pop()

    def _description(self) -> tuple[str, Mapping[str, str]]:
        weights = f"from the last {listing(self.held_out)} years"
        rows = {"models": listing(self._members), "weights": str(self.weights or weights)}
        return f"ModelAverage: {self.kind} model 'average'", rows

    def build(self, data: xr.Dataset) -> Any:
        raise InputError("An average has no PyMC model of its own. Build those of its models.")

    def fit(self, data: xr.Dataset, seed: int | None = None, workers: Workers = None) -> Fit:
        seed = settled_seed(seed)
        kind_named(self.kind)  # refuses a mixture of kinds before anything is sampled
        fits = {name: each.fit(data, seed, workers) for name, each in self._members.items()}
        if self.weights is None:
            weights, how = self._stacked(fits, data, seed, workers)
        else:
            weights, how = np.array(self.weights, float) / sum(self.weights), "as given"
        shares = dict(zip(fits, weights.tolist(), strict=True))
        notes = [f"The weights are {listing(f'{n} {w:.2f}' for n, w in shares.items())}, {how}."]
        notes += [note for fit in fits.values() for note in fit.notes]
        failures = {name: why for fit in fits.values() for name, why in fit.failures.items()}
        data = next(iter(fits.values())).data
        return AverageFit(self, data, seed, tuple(distinct(notes)), failures, {}, fits, shares)

    def _stacked(
        self, fits: Mapping[str, Fit], data: xr.Dataset, seed: int, workers: Workers
    ) -> tuple[np.ndarray, str]:
        history, kind = next(iter(fits.values())).history, kind_named(self.kind)
        last, scores, origins, reason = history["year"][-1].item(), [], [], ""
        for origin in sorted(last - years for years in set(self.held_out)):
            earlier = data.sel(year=slice(None, origin))
            try:
                forecasts = [
                    _forecast(m, earlier, last, seed, workers) for m in self._members.values()
                ]
            except InputError as error:
                reason = f"from {origin}: {error}"
                continue
            held = [q for q in kind.quantities if all(q in each for each in (history, *forecasts))]
            if not held:
                raise InputError("These models have no observed quantity in common. Give weights.")
            observed = history[held[0]]
            if kind.scoring and kind.scoring.ends_before_covid:
                observed = observed.where(~observed["year"].isin(COVID_YEARS))
            scores.append(_distances(observed, [each[held[0]] for each in forecasts]))
            origins.append(origin)
        if not scores:
            raise InputError(f"No backtest could weigh the models ({reason}) Give weights.")
        miss, spread = (np.mean(each, axis=0) for each in zip(*scores, strict=True))
        return stacking_weights(
            miss, spread
        ), f"from backtests of {held[0]} from {listing(origins)}"


def _forecast(
    model: Model, data: xr.Dataset, until: int, seed: int, workers: Workers
) -> xr.Dataset:
    own = model.sampler
    short = replace(own, chains=2, draws=min(own.draws, _BACKTEST_DRAWS // 2), retries=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # enough for a weight, if no verdict
        # A borrowed hierarchy samples nothing, and other settings would have it fitted anew.
        borrows = (
            getattr(model, "hierarchy", "data") != "data"
            and data.sizes["population"] < ENOUGH_FOR_A_HIERARCHY
        )
        fit = (model if borrows else replace(model, sampler=short)).fit(data, seed, workers)
        return fit.project(until, _BACKTEST_DRAWS)._with_rates()


def _distances(observed: xr.DataArray, forecasts: list[xr.DataArray]) -> tuple[Any, Any]:
    """The mean distance of each model's draws from the outcome, and from each model's others."""
    observed, *forecasts = xr.align(observed, *forecasts, exclude=["draw"])
    known = observed.notnull().to_numpy()
    rows = np.arange(_BACKTEST_DRAWS)
    draws = [each.transpose("draw", *observed.dims).to_numpy()[:, known] for each in forecasts]
    draws = [each.take(rows, axis=0, mode="wrap") for each in draws]
    miss = [np.abs(each - observed.to_numpy()[known]).mean() for each in draws]
    spread = np.array([[np.abs(a - np.roll(b, 1, axis=0)).mean() for b in draws] for a in draws])
    return miss, (spread + spread.T) / 2


def stacking_weights(miss: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A mixture's CRPS is w·miss − w·spread·w / 2."""
    best, equal = max((miss - np.diag(spread) / 2).min(), 1e-12), np.full(len(miss), 1 / len(miss))
    found = minimize(
        lambda w: (
            (w @ miss - w @ spread @ w / 2) / best + _PULL_TO_EQUAL * ((w - equal) ** 2).sum()
        ),
        equal,
        bounds=[(0, 1)] * len(miss),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    ).x.round(4)
    return found / found.sum()


@dataclass(frozen=True, repr=False, eq=False)
class AverageFit(Fit):
    """`members` are the models' own fits, and `weights` their shares of the draws."""

    members: Mapping[str, Fit] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def posterior(self) -> xr.Dataset:
        return xr.Dataset()

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        return xr.Dataset()

    @cached_property
    def convergence(self) -> Convergence:
        return worst_of(f.convergence.of(n) for n, f in self.members.items() if self.weights[n])

    @cached_property
    def history(self) -> xr.Dataset:
        return next(iter(self.members.values())).history

    def predictive_check(self, source: str = "posterior", seed: int = 0) -> Any:
        raise InputError("An average has no posterior of its own. Use the fits in `members`.")

    def to_arviz(self, pointwise: bool = True, seed: int = 0) -> Any:
        return self.predictive_check()

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.model, self.data, self.seed, self.notes, self.failures
        return AverageFit, (*own, {}, self.members, self.weights)

    def _stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        (groups, described), members = super()._stored(), []
        for i, fit in enumerate(self.members.values()):
            own, about = fit._stored()
            groups |= {f"member{i}/{name}": group for name, group in own.items()}
            members.append(about)
        return groups, described | {"members": members, "weights": dict(self.weights)}

    def _projected(self, until: int, draws: int, seed: int) -> Projection:
        check_request(self.model.kind, self.history, until, draws)
        edges = np.cumsum(list(self.weights.values()))
        source = np.searchsorted(
            edges[:-1], (np.random.default_rng(seed).permutation(draws) + 0.5) / draws
        )
        results = {
            i: fit._projected(until, int((source == i).sum()), seed)
            for i, fit in enumerate(self.members.values())
            if (source == i).any()
        }
        lead = results[int(np.bincount(source).argmax())]
        on_demand = all(
            has_rates_on_demand(each.trajectories, each.details) for each in results.values()
        )
        held = [each.trajectories if on_demand else each._with_rates() for each in results.values()]
        names = [q for q in kind_named(self.model.kind).quantities if all(q in h for h in held)]
        held = list(xr.align(*(each[names] for each in held), exclude=["draw"], copy=False))
        learnt = max(int(each.details.get("hierarchy_last_year", 0)) for each in results.values())
        return Projection(
            kind=self.model.kind,
            trajectories=gather(_mixed(dict(zip(results, held, strict=True)), source), draws),
            history=self.history,
            data=self.data,
            details=(lead.details if on_demand else xr.Dataset()).assign(
                hierarchy_last_year=learnt
            ),
            specification=self.model._specification(),
            convergence=self.convergence,
            seed=seed,
            fit_seed=self.seed,
            notes=tuple(self.notes),
        )


def _mixed(members: Mapping[int, xr.Dataset], source: np.ndarray) -> Iterator[xr.Dataset]:
    """Blocks in which draw i is the next one of the member `source[i]`."""
    for first in range(0, len(source), BLOCK):
        wanted, parts = source[first : first + BLOCK], []
        for i, held in members.items():
            at = np.flatnonzero(wanted == i)
            rows = ((source[:first] == i).sum() + np.arange(len(at))) % held.sizes["draw"]
            parts += [held.isel(draw=rows).compute().assign_coords(draw=at)] * bool(len(at))
        yield xr.concat(parts, "draw", coords="minimal", compat="override").sortby("draw")
