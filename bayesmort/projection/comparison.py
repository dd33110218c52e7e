"""Scenarios side by side, and their differences draw by draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import InputError, listing
from bayesmort.kinds import kind_named
from bayesmort.projection.ensemble import Projection, load
from bayesmort.projection.quantities import pieces
from bayesmort.projection.summary import summarise
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime.display import Described

_PAIRED = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Described):
    """The first of the `scenarios` is the baseline. All have the same labels."""

    scenarios: Mapping[str, Projection]
    notes: Sequence[str] = ()

    @property
    def baseline(self) -> Projection:
        return next(iter(self.scenarios.values()))

    @property
    def convergence(self) -> Convergence:
        return worst_of(each.convergence.of(name) for name, each in self.scenarios.items())

    @property
    def quantities(self) -> list[str]:
        """Those that every scenario has, with one value a year."""
        held = [
            [
                str(n)
                for n, v in each.trajectories.items()
                if "year" in v.dims and "age" not in v.dims
            ]
            for each in self.scenarios.values()
        ]
        common = [name for name in held[0] if all(name in each for each in held)]
        first = [q for q in kind_named(self.baseline.kind).quantities if q in common]
        return ["population" if q == "total" else q for q in dict.fromkeys(first + common)]

    def difference(self, scenario: str, quantity: str) -> xr.DataArray:
        """Every draw of a scenario, less the same draw of the baseline."""
        own, base = (each.quantity(quantity) for each in (self.scenarios[scenario], self.baseline))
        draws = np.arange(max(own.sizes["draw"], base.sizes["draw"]))
        own, base = (
            v.isel(draw=draws % v.sizes["draw"]).assign_coords(draw=draws) for v in (own, base)
        )
        return own - base

    def summary(
        self, quantity: str | None = None, levels: Sequence[float] = (80, 95)
    ) -> pd.DataFrame:
        """Each scenario's median and intervals."""
        tables = [
            each.summary("total" if name == "population" else name, levels).assign(
                scenario=scenario
            )
            for name in ([quantity] if quantity else self.quantities)
            for scenario, each in self.scenarios.items()
        ]
        return _scenario_first(tables)

    def differences(
        self, quantity: str | None = None, levels: Sequence[float] = (80, 95)
    ) -> pd.DataFrame:
        """The median and intervals of each later scenario's difference from the baseline."""
        tables = [
            summarise(name, pieces(self.difference(scenario, name)), levels).assign(
                scenario=scenario
            )
            for name in ([quantity] if quantity else self.quantities)
            for scenario in list(self.scenarios)[1:]
        ]
        return _scenario_first(tables)

    def _description(self) -> tuple[str, Mapping[str, str]]:
        table, rows = self.differences(self.quantities[0]), {}
        for row in table[table["year"] == table["year"].max()].head(12).itertuples():
            label = ", ".join(
                each for each in (row.scenario, row.population, row.sex) if isinstance(each, str)
            )
            rows[label] = f"{row.median:+.4g} (80%: {row.lower80:+.4g} to {row.upper80:+.4g})"
        baseline = next(iter(self.scenarios))
        heading = f"{self.quantities[0]} in {table['year'].max()}, less that of '{baseline}'"
        return heading, rows | {"notes": "\n".join(self.notes)}


def _scenario_first(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True)
    return table[["scenario", *table.columns.drop("scenario")]]


def compare(*scenarios: Any, **named: Any) -> Comparison:
    """Set projections, or their folders, side by side. The first is the baseline.

    Draw i is compared with draw i, so make them with the same seed: the difference is then that of
    the assumptions alone.

    Parameters
    ----------
    *scenarios : Projection or path
        The scenarios in order, or one mapping from their names.
    **named : Projection or path
        Further scenarios, by name.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> def constant(tfr):
    ...     data = bm.read_fertility(pd.DataFrame({"year": [2019, 2020], "tfr": tfr}))
    ...     return bm.NoChange().fit(data).project(2022)
    >>> both = bm.compare(low=constant(1.3), high=constant(1.8))
    >>> round(both.difference("high", "tfr").sel(year=2022).item(), 2)
    0.5
    """
    first = scenarios[0] if len(scenarios) == 1 else scenarios
    if not isinstance(first, Mapping):
        listed = first if isinstance(first, list | tuple) else [first]
        first = {f"scenario {i}" if i else "baseline": each for i, each in enumerate(listed)}
    given = {
        str(k): v if isinstance(v, Projection) else load(v) for k, v in {**first, **named}.items()
    }
    if len(given) < 2:
        raise InputError("A comparison needs two scenarios or more.")
    if len(kinds := {kind_named(each.kind).component for each in given.values()}) > 1:
        raise InputError(f"Compare results of one kind, not of {listing(sorted(kinds))}.")
    notes, names = [], [each.populations for each in given.values()]
    if all(len(each) == 1 for each in names) and len(places := {each[0] for each in names}) > 1:
        notes.append(f"{listing(sorted(places))} are compared, under the baseline's name.")
        given = {name: _renamed(each, names[0]) for name, each in given.items()}
    labels = {}
    for dim in ("population", "sex", "year"):
        held = [
            e.trajectories[dim].data.tolist() for e in given.values() if dim in e.trajectories.dims
        ]
        if held:
            labels[dim] = [label for label in held[0] if all(label in each for each in held)]
            if not labels[dim]:
                raise InputError(f"The scenarios have no {dim} in common.")
            if any(len(each) > len(labels[dim]) for each in held):
                notes.append(f"A {dim} that some scenario lacks is left out.")
    draws = min((n for e in given.values() if (n := e.trajectories.sizes["draw"]) > 1), default=1)
    chosen = {name: each.sel(**labels) for name, each in given.items()}
    result = Comparison(
        {
            k: replace(v, trajectories=v.trajectories.isel(draw=slice(draws)))
            for k, v in chosen.items()
        }
    )
    if not result.quantities:
        raise InputError("The scenarios have no quantity in common with one value a year.")
    return replace(result, notes=(*notes, *_pairing_notes(result)))


def _renamed(one: Projection, names: list[str]) -> Projection:
    groups: dict[str, Any] = {
        name: group.drop_vars("code", errors="ignore").assign_coords(population=names)
        for name in ("trajectories", "history", "data", "details", "posterior", "sample_stats")
        if (group := getattr(one, name)).sizes.get("population") == 1
    }
    return replace(one, **groups)


def _pairing_notes(result: Comparison) -> list[str]:
    base, *others = (
        each.quantity(result.quantities[0])[0].astype(float) for each in result.scenarios.values()
    )
    apart = [
        name
        for name, own in zip(list(result.scenarios)[1:], others, strict=True)
        if min(own.sizes["draw"], base.sizes["draw"]) > 1
        and not xr.corr(own, base, "draw").max() > _PAIRED
    ]
    note = (
        f"The draws of {listing(apart)} do not move with the baseline's, so their difference is "
        "that of two independent futures. For common random numbers, use one fit and one seed."
    )
    return [note] * bool(apart)
