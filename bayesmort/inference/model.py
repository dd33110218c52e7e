"""What every model shares: a frozen specification that can be fitted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar

import xarray as xr

from bayesmort.errors import ConvergenceWarning, FailedFitWarning, InputError
from bayesmort.inference.fit import Fit, part_of, settled_seed, stream_names, stream_seed
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.priors import Prior, adopt_priors
from bayesmort.inference.settings import Sampler
from bayesmort.inference.specification import Tagged, is_foreign, to_table
from bayesmort.kinds import Deferred
from bayesmort.notes import Code, Note, distinct
from bayesmort.runtime.display import Described
from bayesmort.runtime.parallel import Failure, Workers, run_jobs, serial_algebra
from bayesmort.runtime.progress import task


@dataclass(frozen=True, kw_only=True)
class Model(Described):
    """The base of every model: a frozen specification, whose `fit` returns a `Fit`.

    To add a model, set `kind` to "mortality", "life expectancy", "fertility" or "migration", and
    define two methods. `pymc_model(data)` returns a `pm.Model`. `simulate(posterior, data, years,
    rng)` returns a dict with one DataArray: `log_rate`, `e0`, `tfr` or `migration_rate`, with a
    trajectory over `years` for each `draw` of the `posterior`. Settings are dataclass fields, and
    `name` defaults to that of the class. See docs/own-model.md.

    Parameters
    ----------
    sampler : Sampler
        The settings of NUTS.

    Examples
    --------
    >>> import bayesmort as bm, numpy as np, pymc as pm, xarray as xr
    >>> class Walk(bm.Model):
    ...     kind = "fertility"
    ...
    ...     def pymc_model(self, data):
    ...         steps = np.log(data["tfr"]).diff("year").to_numpy()
    ...         with pm.Model() as model:
    ...             pm.Normal("step", 0, pm.HalfNormal("sigma", 0.1), observed=steps)
    ...         return model
    ...
    ...     def simulate(self, posterior, data, years, rng):
    ...         z = rng.standard_normal((posterior.sizes["draw"], len(years))).cumsum(axis=1)
    ...         change = posterior["sigma"] * xr.DataArray(z, dims=("draw", "year"))
    ...         return {"tfr": data["tfr"].isel(year=-1, drop=True) * np.exp(change)}
    >>> Walk().build(bm.example_data("world_tfr5").sel(population="Japan")).free_RVs
    [sigma]
    """

    kind: ClassVar[str]
    sampler: Sampler = Sampler()

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Sampler | None):
            raise InputError(f"sampler must be a bm.Sampler, not {self.sampler!r}.")
        if not self._written_by_user:  # who would want PyMC's distributions as they are
            adopt_priors(self)

    @property
    def _written_by_user(self) -> bool:
        """Whether it is defined by `pymc_model` and `simulate`, and not by the private hooks."""
        ours = [each for each in type(self).__mro__ if not is_foreign(each)]
        return ours[0] is Model and type(self)._part is Model._part

    @property
    def name(self) -> str:
        return type(self).__name__

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        """Each term and its prior: all of them, or those that `data` call for."""
        if self._written_by_user and data is not None:
            return Deferred("models.own:priors_of")(self, data)
        return {}

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        """The checked data that will be fitted, and notes on them."""
        return Deferred("models.own:prepared")(self, data)

    def _apart(self) -> tuple[str, ...]:
        """The dimensions along which the fits are independent."""
        return ()

    def _coupling(self, history: xr.Dataset) -> dict[str, float]:
        """For each population of several parts, the correlation of their futures."""
        return {}

    def _part(self, data: xr.Dataset) -> Part:
        """All that follows from one part's data, with its `plan`. Nothing is sampled or drawn."""
        return Deferred("models.own:part_of")(self, data)

    def _completed(self, part: Any, seed: int) -> Part:
        """The sampled part, with any datasets that are worked out from its draws, once."""
        return Deferred("models.own:completed")(part) if self._written_by_user else part

    def _fit_part(self, data: xr.Dataset, seed: int) -> Part:
        part = self._part(data)
        runs = [run.sample(self.sampler, seed + i) for i, run in enumerate(part.plan())]
        return self._completed(replace(part, runs=runs), seed)

    def _labels(self, data: xr.Dataset) -> list[tuple[str, ...]]:
        return list(product(*(data[dim].to_numpy().tolist() for dim in self._apart())))

    def build(self, data: xr.Dataset) -> Any:
        """The `pm.Model` that `fit` samples or, if it samples several, a dict of them by name.

        There are several where sexes or populations are fitted apart, and where parts of a model
        share no parameter, such as the TVF model's "indices" and "residual".

        Parameters
        ----------
        data : xarray.Dataset
            As for `fit`.
        """
        data, models = self._prepare(data)[0], {}
        for labels in (every := self._labels(data)):
            with serial_algebra():
                plan = self._part(part_of(self, data, labels)).plan()
            for run in plan:
                name = [*labels] * (len(every) > 1) + [run.name] * (len(plan) > 1)
                models[", ".join(name)] = run.build()
        if not models:
            raise InputError(self._why_nothing_is_sampled())
        return models if len(models) > 1 else next(iter(models.values()))

    def _why_nothing_is_sampled(self) -> str:
        return f"The model '{self.name}' is deterministic, and has no PyMC model."

    def _repeatable_part(self, data: xr.Dataset, seed: int) -> Part:
        with serial_algebra():
            return self._fit_part(data, seed)

    def fit(self, data: xr.Dataset, seed: int | None = None, workers: Workers = None) -> Fit:
        """Sample the posterior.

        Populations that are fitted independently run on `workers`: a number of processes, a Dask
        scheduler's address or a `Client`. One that fails is reported in `failures` and left out.

        Parameters
        ----------
        data : xarray.Dataset
            As a reader returns them.
        seed : int, optional
            By default a new one, which the fit records.
        workers : int, str or distributed.Client, optional
            By default one process for each core, if there are enough fits to repay it.
        """
        seed = settled_seed(seed)
        data, notes = self._prepare(data)
        jobs = {
            labels: partial(
                self._repeatable_part,
                part_of(self, data, labels),
                stream_seed(seed, stream_names(data, labels)),
            )
            for labels in self._labels(data)
        }
        if len(jobs) == 1:
            return self._finished(
                data, {labels: job() for labels, job in jobs.items()}, seed, notes
            )
        results = {}
        with task(f"Fitting {len(jobs)} series", len(jobs)) as update:
            for labels, result in run_jobs(jobs, workers):
                results[labels] = result
                update(len(results))
        return self._finished(data, {labels: results[labels] for labels in jobs}, seed, notes)

    def _finished(
        self, data: xr.Dataset, results: Mapping[Any, Any], seed: int, notes: list[str]
    ) -> Fit:
        failures = {key[0]: each for key, each in results.items() if isinstance(each, Failure)}
        parts = {key: each for key, each in results.items() if not (key and key[0] in failures)}
        if not parts:
            first = next(iter(failures.values()))
            raise (InputError if first.bad_input else RuntimeError)(first.message)
        for population, failure in failures.items():
            text = f"{population} FAILED and is left out: {failure.message}"
            notes.append(Note(text, Code.WARNING))
            warnings.warn(text, FailedFitWarning, stacklevel=3)
        for part in parts.values():
            notes += part.notes + [note for run in part.runs for note in run.notes]
        messages = {name: failure.message for name, failure in failures.items()}
        fit = Fit(self, data, seed, tuple(distinct(notes)), messages, parts)
        if not fit.convergence.converged:
            warnings.warn(fit.convergence.verdict, ConvergenceWarning, stacklevel=3)
        return fit

    def _specification(self) -> dict[str, Any]:
        return {
            "model": self.name,
            **({"class": type(self).__name__} if is_foreign(type(self)) else {}),
            **{each.name: to_table(getattr(self, each.name)) for each in fields(self)},
        }

    def _description(self) -> tuple[str, Mapping[str, str]]:
        settings = {}
        for name in (each.name for each in fields(self) if each.name != "priors"):
            value = getattr(self, name)
            plain = (
                isinstance(value, Tagged) and not isinstance(value, Prior) and type(value).__name__
            )
            settings[name] = plain or str(
                to_table(value) if name in ("hierarchy", "national") else value
            )
        priors = {f"{name} ~": prior for name, prior in self.describe_priors().items()}
        kind = getattr(self, "kind", "a")
        return f"{type(self).__name__}: {kind} model '{self.name}'", settings | priors
