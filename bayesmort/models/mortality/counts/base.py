"""Fully Bayesian models of death counts, in which the age effects are uncertain too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.demography.counts import counts_of, observed_history
from bayesmort.demography.graduation import OPEN_AGE, graduate
from bayesmort.errors import InputError, unknown_name
from bayesmort.inference.fit import part_of
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Prior, about
from bayesmort.inference.settings import Sampler
from bayesmort.models.mortality.base import LEAST_YEARS, MortalityModel
from bayesmort.models.mortality.counts.cells import LIKELIHOODS, Cells, Law
from bayesmort.models.mortality.counts.effects import COHORT_PRIORS, INDICES
from bayesmort.models.mortality.counts.maximum import criteria
from bayesmort.models.mortality.counts.part import CLOSABLE_AGE, CountPart, count_model
from bayesmort.models.mortality.counts.structure import Form, Structure
from bayesmort.runtime.limits import whole_number


@dataclass(frozen=True, kw_only=True)
class CountModel(MortalityModel):
    """`ages` is the first and last age to fit. "negative_binomial" allows overdispersion, and
    "binomial" puts the model on the logit of q, with initial exposures.

    Each population and sex is fitted alone. `priors` replaces any prior, by its printed name.
    """

    form: ClassVar[Form]
    index_names: ClassVar[tuple[str, ...]]
    ages: Sequence[int] = (55, 89)
    likelihood: Literal["poisson", "negative_binomial", "binomial"] = "poisson"
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    # With longer steps, about one fit in eight to a small book diverges and is repeated.
    sampler: Sampler = Sampler(draws=1000, tune=300, target_accept=0.92)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.index_names = tuple(cls.form.index_names)

    def __post_init__(self) -> None:
        super().__post_init__()
        ages = tuple(
            whole_number("An age", age, 0, OPEN_AGE) for age in np.atleast_1d(self.ages).tolist()
        )
        if len(ages) != 2 or ages[0] >= ages[1]:
            raise InputError(
                f"ages must be the first and the last age, such as (55, 89), not {self.ages}."
            )
        object.__setattr__(self, "ages", ages)
        if self.likelihood not in LIKELIHOODS:
            raise unknown_name("likelihood", self.likelihood, LIKELIHOODS)
        self._terms().check_replacements(self.priors)

    def _terms(self) -> Terms:
        priors = {k: v for index in INDICES[: self.form.indices] for k, v in index.priors.items()}
        priors |= {} if self.form.cohort_degree is None else COHORT_PRIORS
        if self.likelihood == "negative_binomial":
            priors["overdispersion"] = about(0.04, 1)
        return Terms({name: Term(prior) for name, prior in priors.items()}, {})

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return self._terms().with_priors(self.priors).describe()

    def _laws(self, data: xr.Dataset) -> tuple[Structure, Law, list[str]]:
        cells, notes = Cells.of(data, self.ages, self.shocks, LEAST_YEARS)
        return *self._laws_of(cells), notes

    def _laws_of(self, cells: Cells) -> tuple[Structure, Law]:
        law = Law(self.likelihood, self.form.logit, cells)
        return Structure(self.form, cells, law.crude_predictor()), law

    def pymc_model(self, cells: xr.Dataset | Cells) -> tuple[Any, dict[str, np.ndarray]]:
        """The `pm.Model` of one population and sex, and its starting values. See also `build`."""
        if isinstance(cells, xr.Dataset):
            data = self._prepare(cells)[0]
            if (count := len(self._labels(data))) > 1:
                raise InputError(f"These data hold {count} series. Select one, or use `build`.")
            structure, law, _ = self._laws(data)
        else:
            structure, law = self._laws_of(cells)
        model = count_model(self._terms().with_priors(self.priors), structure, law)
        return model, {name: v for name, v in structure.start().items() if name in model.named_vars}

    def maximum_likelihood(self, data: xr.Dataset, clip: int = 0) -> pd.DataFrame:
        """The greatest log likelihood of each series, with AIC and BIC. No prior plays a part.

        `clip` gives no weight to so many of the oldest and of the youngest cohorts.
        """
        if self.likelihood == "negative_binomial":
            raise InputError("This is for the Poisson and the binomial. Compare others by az.loo.")
        data, clip = self._prepare(data)[0], whole_number("clip", clip, 0, 100)
        return pd.DataFrame(
            dict(zip(self._apart(), labels, strict=True))
            | criteria(*self._laws(part_of(self, data, labels))[:2], clip)
            for labels in self._labels(data)
        )

    def _part(self, data: xr.Dataset) -> Part:
        structure, law, notes = self._laws(data)
        cells = law.cells
        widths = data["age_width"].sel(age=cells.ages).to_numpy()
        first, last = int(cells.ages[0]), int(min(cells.ages[-1] + widths[-1] - 1, OPEN_AGE))
        shape, history = None, xr.Dataset(coords=data.drop_dims("age").coords)
        # A history and a single-age shape need old ages to close them with.
        if data["age"][-1] >= 74 and data["age"][0] <= 70:
            counts = counts_of(data, (min(first, 70), 74))
            history = observed_history(counts)
            recent = np.isin(counts.years, cells.years[-5:])
            shape = graduate(
                counts.deaths[0][:, recent].sum(axis=1), counts.exposure[0][:, recent].sum(axis=1)
            )[0]
        if (widths > 1).any():
            notes.append(
                "Age groups were fitted as they are, and their rates spread over single ages."
            )
        if CLOSABLE_AGE <= last < OPEN_AGE:
            notes.append(f"Rates above age {last} continue each trajectory along a logistic curve.")
        terms = self._terms().with_priors(self.priors)
        return CountPart(
            history=history,
            notes=notes,
            terms=terms,
            structure=structure,
            law=law,
            last=last,
            shape=shape,
        )

    def _completed(self, part: Any, seed: int) -> Part:
        series = {dim: part.history[dim].to_numpy() for dim in ("population", "sex")}
        for name in self.index_names:
            part.history[name] = part.posterior[name].mean(["chain", "draw"]).expand_dims(series)
        return part
