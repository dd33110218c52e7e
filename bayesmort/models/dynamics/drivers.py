"""A user's covariate or PyMC process as the mean of an index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.own_run import OwnRun, described_priors, labelled
from bayesmort.inference.settings import Run
from bayesmort.models.dynamics.index_laws import Curve, Dynamics, Index, Regression

_YEAR = "process_year"
# Dimensions of the posterior, which a process could give other labels.
_RESERVED = {"year", "index", "pair", "population", "sex", "band"}


@dataclass(frozen=True)
class Drivers:
    """`years` are those of the data. Every population and sex shares an index's driver."""

    indices: Sequence[Index]
    dynamics: Sequence[Dynamics]
    years: np.ndarray

    @property
    def processes(self) -> dict[int, Any]:
        found = enumerate(self.dynamics)
        return {i: law for i, law in found if isinstance(law, Curve) and law.process is not None}

    def covariates(self, count: int) -> dict[int, np.ndarray]:
        """By the position of the index, for `count` years from the first."""
        years, found = self.years[0] + np.arange(count), {}
        for i, law in enumerate(self.dynamics):
            if isinstance(law, Regression) and law.on is not None:
                given = dict(law.on)
                if len(lacking := np.setdiff1d(years, list(given))):
                    raise InputError(
                        f"The covariate of {self.indices[i].name} has no value for "
                        f"{spans(lacking)}. It needs every year that is fitted or projected, and "
                        "the first three after the data."
                    )
                found[i] = np.array([given[year] - given[years[0]] for year in years])
        return found

    def checked(self) -> list[str]:
        """Notes, after a check that the drivers reach the three years that a saved fit projects."""
        notes = [
            f"{self.indices[i].name} follows a covariate whose future is taken as known, so the "
            "intervals leave out its uncertainty."
            for i in self.covariates(len(self.years) + 3)
        ]
        for i, law in self.processes.items():
            if law.until < self.years[-1] + 3:
                raise InputError(
                    f"The process of {self.indices[i].name} must run until {self.years[-1] + 3} at "
                    f"least, three years after the data, not {law.until}."
                )
        return notes

    def _name(self, i: int) -> str:
        return f"{self.indices[i].name}_process"

    def declare(self) -> dict[str, Any]:
        """Add the processes to the current PyMC model. Their futures are sampled with the rest."""
        from bayesmort.inference.sampler import named, pm, pt

        found = {}
        for i, law in self.processes.items():
            years, index = np.arange(self.years[0], law.until + 1), self.indices[i].name
            # The prefix, as in "k::pace", keeps the user's names apart from the model's own.
            with pm.Model(index):
                path = law.process(years.copy())
            if not isinstance(path, pt.TensorVariable | np.ndarray) or path.ndim != 1:
                raise InputError(f"The process of {index} must return a vector, by year.")
            path = pt.as_tensor(path).astype(float)
            if (length := int(path.shape[0].eval(mode="FAST_COMPILE"))) != len(years):
                raise InputError(
                    f"The process of {index} returned {length} values for {len(years)} years."
                )
            found[self._name(i)] = named(self._name(i), path, {f"{index}_{_YEAR}": years})
        return found

    def declared_mean(self) -> Any:
        """Declare the processes, and give their `mean` over the data's years, if there are any."""
        return self.mean(self.declare(), len(self.years)) if self.processes else None

    def mean(self, p: Mapping[str, Any], count: int) -> Any:
        """What the processes add in `count` years, (..., 1, year, index), or else 0."""
        total: Any = 0.0
        for i, law in self.processes.items():
            if self._name(i) not in p:
                raise InputError(
                    "The prior check does not cover your own process. Use "
                    "pm.sample_prior_predictive on the model of `build`."
                )
            if (last := self.years[0] + count - 1) > law.until:
                raise InputError(
                    f"The process of {self.indices[i].name} runs until {law.until}, and is needed "
                    f"until {last}. Fit again with a later `until`."
                )
            path = p[self._name(i)][..., None, :count, None]
            total = total + path * np.eye(len(self.indices))[i]
        return total

    def _alone(self) -> Any:
        from bayesmort.inference.sampler import pm

        with pm.Model(model=None) as model:
            self.declare()
        return model

    def priors(self) -> dict[str, str]:
        return described_priors(self._alone()) if self.processes else {}

    def run(self, run: Run) -> Run:
        """The run of the indices, with the user's variables in its posterior."""
        if not self.processes:
            return run
        model = self._alone()
        names = [each.name for each in (*model.free_RVs, *model.deterministics)]
        if taken := set(model.coords) & _RESERVED:
            raise InputError(f"The model has a dimension {listing(sorted(taken))}. Rename yours.")

        def label(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            return run.label(arrays).merge(labelled(model, {name: arrays[name] for name in names}))

        return OwnRun(run.name, run.what, run.build, label, accelerated=run.accelerated)
