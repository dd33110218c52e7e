"""The base class of the hierarchies of fertility, life expectancy and migration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part, same_length
from bayesmort.inference.model import Model
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy import borrowing, refitting
from bayesmort.models.hierarchy.shipping import Shipped, year_reached
from bayesmort.projection import Projection

ENOUGH_FOR_A_HIERARCHY = 20


@dataclass(frozen=True)
class HierarchicalModel(Model):
    """Populations under world parameters, which are fitted to the data or else borrowed.

    `priors` are always those of the fit that gives the world's parameters, and are never ignored.
    A borrowed hierarchy must therefore be fitted again under them. That is done, and announced,
    where its data are bundled, and is refused where they are not.

    The `part` of each method is the subclass's own `HierarchyPart`.
    """

    variant: str = "default"
    hierarchy: Any = field(default="auto", kw_only=True)
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)

    # What a subclass provides.

    def _unfitted(self, data: xr.Dataset) -> Any:
        """The part, before anything is planned or borrowed."""
        raise NotImplementedError

    def _has_enough_populations(self, part: Any) -> bool:
        """Whether "auto" fits the hierarchy to these data."""
        raise NotImplementedError

    def _runs(self, part: Any) -> list[Run]:
        """What is sampled to fit the hierarchy to these data."""
        raise NotImplementedError

    def _estimates(self, part: Any) -> xr.Dataset:
        """What is estimated outside the sampler, from the draws in `part.joined`."""
        raise NotImplementedError

    def _shipped(self, part: Any) -> Shipped | None:
        """The fits of this variant that ship, for data like these."""
        raise NotImplementedError

    def _bundled_world(self, part: Any) -> xr.Dataset | None:
        """The data behind the shipped fits, through the part's last year, if they are bundled."""
        return None

    def _check_lender(self, lender: Projection, part: Any) -> None:
        """Refuse a hierarchy that does not suit these data."""

    def _world_terms(self, part: Any) -> Iterable[str]:
        """The parameters that a borrowed hierarchy must have."""
        raise NotImplementedError

    def _lent_estimates(self, lender: Projection, part: Any) -> xr.Dataset:
        return lender.details

    def _placed(self, part: Any, lender: Projection | None, seed: int) -> Part:
        """The finished part, with the parameters of populations that did not inform the world."""
        raise NotImplementedError

    def _changes_to_the_world(self) -> list[str]:
        """The settings, among those given, that change the world's posterior."""
        return ["priors"] * bool(self.priors)

    # What follows from it.

    def _source(self, part: Any) -> Any:
        """Either "data" or "world", or else an earlier fit, a result or the path of one."""
        if not _is(self.hierarchy, "auto"):
            return self.hierarchy
        return "data" if self._has_enough_populations(part) else "world"

    def _part(self, data: xr.Dataset) -> Part:
        part = self._unfitted(data)
        if _is(self._source(part), "data"):
            part.planned = self._runs(part)
        return part

    def _why_nothing_is_sampled(self) -> str:
        return (
            "These data borrow a hierarchy, so no PyMC model is sampled. Pass hierarchy='data', "
            f"which is the default from {ENOUGH_FOR_A_HIERARCHY} populations."
        )

    def _completed(self, part: Any, seed: int) -> Part:
        if not part.planned:
            return self._placed(part, self._borrow(part), seed)
        self._join_runs(part)
        part.estimates = self._estimates(part)
        return self._placed(part, None, seed)

    def _join_runs(self, part: Any) -> None:
        part.joined = xr.merge(same_length([run.posterior for run in part.runs]), join="exact")
        # The populations' draws are in `joined`, and need not be stored twice.
        part.runs = [
            replace(run, posterior=run.posterior.drop_dims("population", errors="ignore"))
            for run in part.runs
        ]

    def _borrow(self, part: Any) -> Projection:
        """Give the part the world's draws and estimates, and return the result that lent them."""
        if _is(source := self._source(part), "world"):
            lender, origin = self._world(part)
        else:
            self._refuse_changes("An earlier fit's hierarchy is used as it is")
            lender = borrowing.earlier_result(source, self.kind, self.variant)
            origin = "an earlier fit"
            self._note_an_unused_sampler(part)
        self._check_lender(lender, part)
        run = borrowing.borrowed_run(lender, self._world_terms(part))
        last = year_reached(lender, year_step(part.history["year"].to_numpy()))
        part.runs, part.joined = [run], run.posterior
        part.estimates = self._lent_estimates(lender, part).assign(hierarchy_last_year=last)
        part.notes.append(
            f"The world hierarchy comes from {origin}, through {last}; these data do not move it."
        )
        return lender

    def _world(self, part: Any) -> tuple[Projection, str]:
        """A shipped fit or, where none will do and their data are bundled, a refit; its origin."""
        shipped, years = self._shipped(part), part.history["year"].to_numpy()
        if changes := self._changes_to_the_world():
            reason = f"the shipped fits do not have your {_named(changes)}"
        elif shipped is None:
            reason = f"no fit of the model '{self.name}' ships"
        elif not shipped.reached_by(years):
            reason = f"every shipped fit has seen years after {years[-1]}"
        else:
            reason = ""
        if reason and (world := self._bundled_world(part)) is not None:
            lender, note = refitting.refitted(replace(self, hierarchy="data"), world, reason)
            part.notes.append(note)
            return lender, "that refit"
        self._refuse_changes("The data behind the shipped hierarchy are not bundled to refit it")
        assert shipped, "a model without bundled data ships every variant"
        self._note_an_unused_sampler(part)
        return shipped.for_years(years), shipped.origin

    def _refuse_changes(self, because: str) -> None:
        if changes := self._changes_to_the_world():
            raise InputError(
                f"{because}, so {_named(changes)} cannot apply. Pass hierarchy='data' to fit one "
                "to your own data."
            )

    def _note_an_unused_sampler(self, part: Any) -> None:
        if self.sampler != type(self)(self.variant).sampler:
            part.notes.append("The sampler's settings are not used, as the hierarchy is borrowed.")


def _is(source: Any, word: str) -> bool:
    return isinstance(source, str) and source == word


def _named(settings: list[str]) -> str:
    return " and ".join(f"`{name}`" for name in settings)
