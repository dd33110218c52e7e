"""A user's own model: the data that its two methods get, and the checks on what they return."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.fertility import check_fertility
from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.life_expectancy import check_life_expectancy
from bayesmort.demography.counts import counts_of, observed_history, years_with_figures
from bayesmort.demography.graduation import AGES, OPEN_AGE, extend_logistically
from bayesmort.demography.life_table import close_at
from bayesmort.demography.observed_curves import Observed
from bayesmort.errors import InputError, listing, spans, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.own_run import OwnRun, described_priors, labelled
from bayesmort.inference.saved_fit import agrees, witness
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.shipping import SOURCE, year_reached
from bayesmort.models.migration.rates import check_rates
from bayesmort.models.mortality.base import rate_trajectories
from bayesmort.models.mortality.life_expectancy.shipped import SHIPPED, patterns_of
from bayesmort.notes import Code, Note
from bayesmort.projection.request import next_years

# A logistic curve through the last ten ages continues rates that reach at least this age.
_OLD_ENOUGH, _AGES_TO_CONTINUE = 84, 10
# Blocks of draws are made on threads, for which a user's code, or PyTensor, need not be safe.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(kw_only=True)
class OwnPart(Part):
    """`given` are the variables that the user's methods get beside those of the history."""

    model: Any
    quantity: str
    given: Mapping[str, xr.DataArray] = field(default_factory=dict)
    age_patterns: xr.Dataset = field(default_factory=xr.Dataset)

    def _data(self) -> xr.Dataset:
        """A copy, which the user's methods may change."""
        data = self.history.assign(self.given).copy(deep=True)
        return data.dropna("age", how="all", subset=["rate"]) if "age" in data.dims else data

    def pymc_model(self) -> Any:
        from bayesmort.inference.sampler import pm

        if not isinstance(built := self.model.pymc_model(self._data()), pm.Model):
            raise InputError(
                f"{type(self.model).__name__}.pymc_model must return a pm.Model, not "
                f"{type(built).__name__}."
            )
        return built

    def plan(self) -> list[Run]:
        built, name = self.pymc_model(), self.model.name
        return [OwnRun(name, f"'{name}'", lambda: built, lambda arrays: labelled(built, arrays))]

    def details(self) -> xr.Dataset:
        return self.age_patterns

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        values = self.simulated(rows, rng, years)
        if self.quantity != "log_rate":
            return values.to_dataset(name=self.quantity)
        first, log_rate = values["age"][0].item(), values.to_numpy()
        if _can_be_continued(values["age"].to_numpy()):
            log_rate = close_at(extend_logistically(log_rate, len(AGES) - first), OPEN_AGE - first)
        return rate_trajectories(log_rate, self.history, years, first)

    def simulated(
        self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray
    ) -> xr.DataArray:
        """What the user's method returns, checked and in the standard order."""
        at = divmod(rows, self.posterior.sizes["draw"])
        chain, draw = (xr.Variable("draw", each) for each in at)
        posterior = self.posterior.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)
        with _ONE_AT_A_TIME:
            returned = self.model.simulate(posterior, self._data(), years.copy(), rng)
        series = {d: self.history[d].to_numpy() for d in ("population", "sex") if d in self.history}
        labels = series | {"draw": np.arange(len(rows)), "year": years}
        try:
            values = _checked(returned, self.quantity, labels)
        except InputError as error:
            raise InputError(f"{type(self.model).__name__}.simulate {error}") from None
        return values.assign_coords(self.history["population"].coords)


def _can_be_continued(ages: np.ndarray) -> bool:
    return bool(_OLD_ENOUGH <= ages[-1] < OPEN_AGE and len(ages) >= _AGES_TO_CONTINUE)


def _checked(returned: Any, quantity: str, labels: dict[str, np.ndarray]) -> xr.DataArray:
    """Each message continues a sentence that names the method."""
    if not isinstance(returned, Mapping) or list(returned) != [quantity]:
        found = listing(returned) if isinstance(returned, Mapping) else type(returned).__name__
        hint = " A model of e0 has the kind 'life expectancy'." * (
            quantity == "log_rate" and isinstance(returned, Mapping) and "e0" in returned
        )
        raise InputError(f"must return {{'{quantity}': a DataArray}}, not {found}.{hint}")
    if not isinstance(values := returned[quantity], xr.DataArray):
        raise InputError(
            f"must return {quantity} as a DataArray, with named dimensions, not as "
            f"{type(values).__name__}."
        )
    if quantity == "log_rate":
        labels = labels | {"age": _ages(values)}
    single = [dim for dim in ("population", "sex") if len(labels.get(dim, ())) == 1]
    if not set(labels) - set(single) <= set(values.dims) <= set(labels):
        raise InputError(
            f"returned the dimensions ({listing(values.dims)}), and {quantity} has "
            f"({listing(labels)})."
        )
    values = values.expand_dims([dim for dim in single if dim not in values.dims])
    for dim, wanted in labels.items():
        if values.sizes[dim] != len(wanted):
            raise InputError(
                f"returned {values.sizes[dim]} values along {dim}, where {len(wanted)} are needed."
            )
        if dim != "draw" and dim in values.indexes:
            if set(held := values[dim].data.tolist()) != set(wanted.tolist()):
                raise InputError(f"returned the {dim} {listing(held)}, not {listing(wanted)}.")
            values = values.sel({dim: wanted})
    numbers = values.transpose(*labels).to_numpy().astype(float)
    if len(bad := np.argwhere(~np.isfinite(numbers))):
        cell = (f"{d} {labels[d][i]}" for d, i in zip(labels, bad[0], strict=True) if d != "draw")
        raise InputError(f"returned a {quantity} that is not finite ({', '.join(cell)}).")
    if quantity == "log_rate" and (numbers >= 0).all():
        raise InputError("returned no log_rate under 0. Take the logarithm of the death rates.")
    return xr.DataArray(numbers, {d: at for d, at in labels.items() if d != "draw"}, list(labels))


def _ages(values: xr.DataArray) -> np.ndarray:
    ages = np.sort(values["age"].to_numpy()) if "age" in values.indexes else np.empty(0)
    if not len(ages) or not np.isin(ages, range(OPEN_AGE + 1)).all() or (np.diff(ages) != 1).any():
        raise InputError(
            f"must label log_rate with `age`: single years without a gap, within 0 to {OPEN_AGE}."
        )
    return ages.astype(int)


def _mortality(model: Any, data: xr.Dataset) -> OwnPart:
    first, last = data["age"].to_numpy()[[0, -1]].tolist()
    counts = counts_of(data, (first, max(first, min(last, 74))))
    counts.require_years(1)
    history = observed_history(counts)
    rate = history["rate"]
    given = {"deaths": rate.copy(data=counts.deaths), "exposure": rate.copy(data=counts.exposure)}
    return OwnPart(
        model=model, quantity="log_rate", history=history, given=given, notes=counts.notes
    )


def _life_expectancy(model: Any, data: xr.Dataset) -> OwnPart:
    observed = Observed.of(data)
    history, patterns = observed.history, patterns_of(observed)
    years = history["year"].to_numpy()
    last = year_reached(SHIPPED["default"].for_years(years), year_step(years))
    if last > years[-1] and "rate" in history:
        patterns["hierarchy_last_year"] = last  # a backtest must not score what they have seen
    notes = [*observed.notes, f"Changes by age follow {SOURCE}, through {last}."]
    if len(typical := history["population"].data[patterns["last_curve_year"].isnull().data]):
        notes.append(f"Without rates by age, {listing(typical)} took the curve typical of its e0.")
    return OwnPart(model=model, quantity="e0", history=history, age_patterns=patterns, notes=notes)


def _fertility(model: Any, data: xr.Dataset) -> OwnPart:
    return OwnPart(model=model, quantity="tfr", history=data.drop_attrs())


def _check_migration(data: xr.Dataset) -> xr.Dataset:
    """Rates with their counts where the data have them, and else net persons."""
    data = with_dimensions(data, ("population", "year"))
    if "rate" in data or "migration" not in data:
        return check_rates(data)
    if more := set(data["migration"].dims) - {"population", "year"}:
        raise InputError(f"A model takes migration by population and year: sum {listing(more)}.")
    years = data["year"].to_numpy()
    return data[["migration"]].reindex(year=np.arange(years[0], years[-1] + 1, year_step(years)))


def _migration(model: Any, data: xr.Dataset) -> OwnPart:
    if "rate" not in data:
        return OwnPart(model=model, quantity="migration", history=data.drop_attrs())
    history = data[["rate"]].rename(rate="migration_rate").drop_attrs()
    given = {"migration": data["count"]}
    return OwnPart(model=model, quantity="migration_rate", history=history, given=given)


class _Steps(NamedTuple):
    check: Callable[[xr.Dataset], xr.Dataset]
    part: Callable[[Any, xr.Dataset], OwnPart]


_KINDS = {
    "mortality": _Steps(years_with_figures, _mortality),
    "life expectancy": _Steps(check_life_expectancy, _life_expectancy),
    "fertility": _Steps(check_fertility, _fertility),
    "migration": _Steps(_check_migration, _migration),
}


def check_definition(model: Any) -> None:
    name = type(model).__name__
    if not all(callable(getattr(model, each, None)) for each in ("pymc_model", "simulate")):
        raise InputError(
            f"{name} must define pymc_model(self, data) and "
            "simulate(self, posterior, data, years, rng)."
        )
    if not hasattr(model, "kind"):
        raise InputError(f"{name} must set `kind` to one of {listing(map(repr, _KINDS))}.")
    if model.kind not in _KINDS:
        raise unknown_name(f"kind of {name}:", model.kind, _KINDS)
    for each in type(model).__mro__[:-1]:
        if "__init__" in vars(each) and "__dataclass_fields__" not in vars(each):
            raise InputError(
                f"{each.__name__} has its own __init__, so its settings could not be recorded. "
                "Declare them as fields, under @dataclass(frozen=True, kw_only=True)."
            )


def prepared(model: Any, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    check_definition(model)
    data = _KINDS[model.kind].check(data)
    return data, notes_of(data)


def part_of(model: Any, data: xr.Dataset) -> OwnPart:
    return _KINDS[model.kind].part(model, data)


def priors_of(model: Any, data: xr.Dataset) -> dict[str, str]:
    return described_priors(part_of(model, prepared(model, data)[0]).pymc_model())


def completed(part: OwnPart) -> OwnPart:
    """The sampled part, after a trial of `simulate`, with notes on what that returns."""
    years = next_years(part.model.kind, part.history, 3)
    if not agrees(part, witness(part, years)):
        text = (
            f"{type(part.model).__name__}.simulate gives other trajectories for the same seed, so "
            "no result can be repeated. Draw every random number from its argument `rng`."
        )
        part.notes.append(Note(text, Code.WARNING))
    if part.quantity == "log_rate":
        ages = part.simulated(np.arange(2), np.random.default_rng(0), years)["age"].to_numpy()
        if _can_be_continued(ages):
            part.notes.append(f"Projected rates above age {ages[-1]} follow a logistic curve.")
        elif ages[-1] < OPEN_AGE:
            part.notes.append(f"The model projects ages {spans(ages)}, too few for a life table.")
    return part
