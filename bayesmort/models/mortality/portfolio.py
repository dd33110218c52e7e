"""The mortality of a book of lives, relative to a nation's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of
from bayesmort.data.mortality_checks import check_mortality
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, spans
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Normal, Prior, about
from bayesmort.inference.settings import Run
from bayesmort.kinds import kind_named
from bayesmort.models.following import Follower, FollowingPart, past_and_future
from bayesmort.models.mortality.base import rate_trajectories
from bayesmort.models.mortality.counts.cells import Cells, Law
from bayesmort.models.mortality.counts.effects import Parameters, Periods
from bayesmort.projection import Projection
from bayesmort.projection.life_expectancy import yearly_mortality

_TERMS = Terms(
    {
        "level": Term(Normal(0, 0.25)),
        "slope": Term(Normal(0, 0.08)),
        "drift": Term(Normal(0, 0.004)),
        "volatility": Term(about(0.01, 0.6)),
    },
    {},
)
# What is left of the difference's trend a year on: an assumption.
_DRIFT_KEPT = 0.9
_PAST = "national_rate"


@dataclass(frozen=True)
class Portfolio(Follower):
    """A book's death rates, as those of `national` times a ratio that its own deaths inform.

    The log of the ratio is `level` + `slope` × decades from the mean age at death + a random walk
    with `drift`. The priors centre on no difference, so a small book stays near its nation and a
    large one speaks for itself. Past the book's oldest age the difference fades, to none at 110.

    Parameters
    ----------
    national : Projection or path
        Any mortality projection with rates by age, or its folder.
    priors : mapping
        Replacements for priors, by their printed names: see `describe_priors`.
    sampler : Sampler
        The settings for NUTS.

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> book = bm.Portfolio(m, priors={"level": bm.Normal(-0.2, 0.1)})
    >>> book.describe_priors()["level"]
    'Normal(-0.2, 0.1)'
    """

    kind: ClassVar[str] = "mortality"
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _TERMS.check_replacements(self.priors)

    @property
    def name(self) -> str:
        return "portfolio"

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return _TERMS.with_priors(self.priors).describe()

    def _apart(self) -> tuple[str, ...]:
        return "population", "sex"

    def _by_age(self, data: xr.Dataset) -> Projection:
        nation = self._nation(data)
        if kind_named(nation.kind).component == "mortality":
            nation = yearly_mortality(nation.sel(sex=data["sex"].data))
        if "log_rate" not in nation.trajectories:
            raise InputError("A portfolio needs a national projection of death rates by age.")
        return nation

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        notes, data = notes_of(data), check_mortality(data)
        if data["exposure"].isnull().all():
            raise InputError("A portfolio needs deaths and exposures: rates alone hide its size.")
        nation, years = self._by_age(data), data["year"].to_numpy()
        log_rate = nation.trajectories["log_rate"][0].reset_coords(drop=True)
        rate = xr.full_like(log_rate.isel(draw=0, year=0, drop=True), np.nan, float)
        rate = rate.expand_dims(year=years, axis=1)
        if "rate" in nation.history:
            rate = nation.history["rate"][0].reset_coords(drop=True).reindex_like(rate)
        if len(later := np.intersect1d(years, log_rate["year"])):
            rate = rate.fillna(
                xr.apply_ufunc(
                    np.exp, log_rate.sel(year=later).compute().median("draw")
                ).reindex_like(rate)
            )
            notes.append(f"For {spans(later)} the book is set against the nation's median.")
        if (unknown := rate.isnull().all(["sex", "age"]).to_numpy()).all():
            raise InputError(f"The national result has no rates for the years {spans(years)}.")
        if unknown.any():
            notes.append(f"Left out {spans(years[unknown])}, without rates for the nation.")
        # A group's rate is the mean of its ages', weighted by those who reach them.
        reached, age = xr.apply_ufunc(np.exp, -rate.cumsum("age")), rate["age"].to_numpy()
        starts, ends = data["age"].to_numpy(), (data["age"] + data["age_width"]).to_numpy()
        member = 1.0 * ((starts <= age[:, None]) & (age[:, None] < ends))
        weights = np.where(starts >= age[0], (reached * rate.notnull()).to_numpy() @ member, 0)
        grouped = (
            (reached * rate).fillna(0).to_numpy() @ member / np.where(weights > 0, weights, np.inf)
        )
        data = data.assign({_PAST: (("sex", "year", "age"), grouped)})
        return data.isel(year=~unknown), notes

    def _part(self, data: xr.Dataset) -> Part:
        rate = data[_PAST][0]
        held = rate["age"].to_numpy()[(rate > 0).any("year")]
        if not len(held):
            raise InputError(f"The national result has no rates at ages {spans(rate['age'])}.")
        own = data[["deaths", "exposure"]].where(rate > 0)
        cells, notes = Cells.of(own, (0, OPEN_AGE), (), 1)
        if len(unused := np.setdiff1d(data["age"], held)):
            notes.append(f"Left out ages {spans(unused)}, without rates for the nation.")
        # An empty year before the first gives even a single year's walk a step.
        counts = {n: np.pad(getattr(cells, n), ((1, 0), (0, 0))) for n in ("deaths", "exposure")}
        cells = replace(cells, years=np.insert(cells.years, 0, cells.years[0] - 1), **counts)
        national = rate.reindex(year=cells.years, age=cells.ages).where(lambda r: r > 0).fillna(1)
        history = xr.Dataset(coords=data.drop_dims("age").coords)
        seen = own["deaths"].sum("age") / (own["exposure"] * rate).sum("age").where(lambda e: e > 0)
        return PortfolioPart(
            history=history.assign(ratio=seen),
            notes=notes,
            terms=_TERMS.with_priors(self.priors),
            law=Law("poisson", False, cells),
            log_national=np.log(national.to_numpy()),
        )

    def _completed(self, part: Any, seed: int) -> Part:
        nation, ages = self._by_age(part.history), slice(part.law.cells.ages[0], None)
        future = nation.trajectories["log_rate"][0, 0].sel(age=ages)
        past = (
            nation.history["rate"][0, 0].sel(age=future["age"])
            if "rate" in nation.history
            else None
        )
        past = past if past is None else xr.apply_ufunc(np.log, past.clip(1e-6))
        futures = past_and_future(past, future, part.history["year"][-1].item()).compute()
        part.notes.append(part.credibility_note())
        return self._following(part, nation, futures.to_dataset(name="log_rate"))


@dataclass(kw_only=True)
class PortfolioPart(FollowingPart):
    terms: Terms
    law: Law
    log_national: np.ndarray

    @cached_property
    def _expected(self) -> np.ndarray:
        """The deaths at the nation's rates."""
        return self.law.cells.exposure * np.exp(self.log_national)

    def _decades(self, ages: np.ndarray) -> np.ndarray:
        middle = self.law.cells.middle
        return (
            np.clip(ages, middle[0], middle[-1]) - np.average(middle, weights=self._expected.sum(0))
        ) / 10

    @cached_property
    def _walk(self) -> Periods:
        cells = self.law.cells
        rough = np.log((cells.deaths.sum(axis=1) + 1) / (self._expected.sum(axis=1) + 1))
        return Periods(cells, np.ones((1, len(cells.ages))), rough[None], levels=False)

    def _predictor(self, p: Parameters) -> Any:
        by_age = p["level"][..., None] + p["slope"][..., None] * self._decades(
            self.law.cells.middle
        )
        return by_age[..., None, :] + p["k"][..., None] + self.log_national

    def _pymc_model(self, accelerated: bool = False) -> Any:
        from bayesmort.inference.sampler import named, pm

        with pm.Model() as model:
            p = self.terms.declare()
            p["k"] = named("k", self._walk.walks(p)["k"], {"year": self.law.cells.years})
            self.law.observe(self._predictor(p), accelerated=accelerated)
        return model

    def plan(self) -> list[Run]:
        def label(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            k = ("chain", "draw", "year"), self._walk.walks(arrays, arrays)["k"]
            return self.terms.label(arrays).assign(k=k).assign_coords(year=self.law.cells.years)

        build, start = self._pymc_model, self._walk.start()
        fast = partial(build, accelerated=True)
        return [Run("portfolio", self._series, build, label, start, whiten=True, accelerated=fast)]

    def credibility_note(self) -> str:
        level, deaths = self.posterior["level"].to_numpy(), self.law.cells.deaths.sum()
        prior = self.terms.draw_prior(np.random.default_rng(0), 4000)["level"]
        return (
            f"{self._series}: {deaths:,.0f} deaths, {deaths / self._expected.sum():.1%} of those "
            f"at the nation's rates. The model takes {np.exp(np.median(level)):.1%}, with a "
            f"credibility of {max(1 - level.var() / prior.var(), 0):.2f}."
        )

    def numbered(
        self, numbers: np.ndarray, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray
    ) -> xr.Dataset:
        national, cells = self._national(numbers, years)["log_rate"], self.law.cells
        p = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        ahead, ages = np.arange(1, years[-1] - cells.years[-1] + 1), national["age"].to_numpy()
        shocks = rng.standard_normal((len(ahead), len(rows)))
        steps = p["drift"] * _DRIFT_KEPT ** ahead[:, None] + p["volatility"] * shocks
        level = (p["level"] + p["k"][:, -1] + steps.cumsum(axis=0))[-len(years) :].T
        difference = level[..., None] + p["slope"][:, None, None] * self._decades(ages)
        difference *= np.interp(ages, [min(cells.middle[-1], OPEN_AGE - 10), OPEN_AGE], [1, 0])
        log_rate = (national.to_numpy() + difference)[None, None]
        ratio = np.exp(level)[None, None]
        return rate_trajectories(log_rate, self.history, years, int(ages[0]), ratio=ratio)

    def observed(self) -> xr.Dataset:
        return self.law.cells.labelled(self.law.cells.deaths)

    def log_likelihood(self, p: Parameters) -> xr.Dataset:
        mean = self.law.mean(self._predictor(p))
        return self.law.cells.labelled(self.law.log_density(self.law.cells.deaths, mean))

    def replicated(self, p: Parameters, rng: np.random.Generator) -> xr.Dataset:
        return self.law.cells.labelled(self.law.drawn(self.law.mean(self._predictor(p)), rng))
