"""The kinds of result, and how each is checked, stepped in time, scored and reported.

A new kind is one row here, with the functions that it names. They are named as "module:function"
and imported when first used, so that every part of the package can read this table.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from bayesmort.errors import unknown_name


@dataclass(frozen=True)
class Deferred:
    """A function of this package, by name."""

    name: str

    @property
    def function(self) -> Callable[..., Any]:
        return resolve_name(f"bayesmort.{self.name}")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


@dataclass(frozen=True)
class Scoring:
    """How a kind is backtested."""

    # data -> the checked data
    check: Deferred
    # trajectories, later data, earlier data, random generator -> one row for each outcome
    score: Deferred
    breakdowns: tuple[str, ...]
    # The years that a fit sees unless the user says otherwise; None for all.
    window: int | None = None
    # Whether, unless the user says otherwise, scoring ends before COVID-19.
    ends_before_covid: bool = False


@dataclass(frozen=True)
class Kind:
    name: str
    # Data that hold any of these variables can be of this kind.
    variables: tuple[str, ...]
    # The first of these that a projection holds is its headline.
    quantities: tuple[str, ...]
    # Whether years five apart are periods, to be projected in steps of five.
    periods: bool = False
    # About how many numbers a trajectory holds for one series and year.
    width: int = 1
    # The decimals of the headline; None to choose them by its size.
    decimals: int | None = None
    scoring: Scoring | None = None
    # trajectories, history -> what is impossible in them
    plausible: Deferred = Deferred("projection.plausibility:no_check")
    # projection, summary -> the report's sections
    report: Deferred = Deferred("output.reports.projection:plain_sections")
    # Files beside summary.csv: projection -> table
    tables: tuple[tuple[str, Deferred], ...] = ()
    # The kind that this one can stand in for, in commands, backtests, exports and populations.
    serves_as: str = ""

    @property
    def component(self) -> str:
        return self.serves_as or self.name


_ROWS = (
    Kind(
        "fertility",
        variables=("tfr",),
        quantities=("tfr",),
        periods=True,
        decimals=2,
        scoring=Scoring(
            Deferred("data.fertility:check_fertility"),
            Deferred("diagnostics.outcomes:score_fertility"),
            breakdowns=("group",),
        ),
        plausible=Deferred("projection.plausibility:check_fertility"),
        report=Deferred("output.reports.fertility:fertility_sections"),
        tables=(("variants", Deferred("projection.fertility:variants")),),
    ),
    Kind(
        "mortality",
        variables=("deaths", "rate"),
        quantities=("e0", "e65", "log_rate"),
        width=125,
        scoring=Scoring(
            Deferred("demography.counts:years_with_figures"),
            Deferred("diagnostics.outcomes:score_mortality"),
            breakdowns=("age", "sex"),
            window=30,
            ends_before_covid=True,
        ),
        plausible=Deferred("projection.plausibility:check_mortality"),
        report=Deferred("output.reports.projection:mortality_sections"),
    ),
    Kind(
        "life expectancy",
        variables=("e0", "deaths", "rate"),
        quantities=("e0",),
        periods=True,
        decimals=1,
        scoring=Scoring(
            Deferred("data.life_expectancy:check_life_expectancy"),
            Deferred("diagnostics.outcomes:score_life_expectancy"),
            breakdowns=("age", "sex"),
            ends_before_covid=True,
        ),
        report=Deferred("output.reports.life_expectancy:life_expectancy_sections"),
        plausible=Deferred("projection.plausibility:check_life_expectancy"),
        serves_as="mortality",
    ),
    Kind(
        "migration",
        variables=("migration", "count"),
        quantities=("migration_rate", "migration"),
        periods=True,
        scoring=Scoring(
            Deferred("models.migration.rates:check_rates"),
            Deferred("diagnostics.outcomes:score_migration"),
            breakdowns=(),
        ),
        report=Deferred("output.reports.migration:migration_sections"),
    ),
    Kind(
        "population",
        variables=("count",),
        quantities=("total",),
        plausible=Deferred("projection.plausibility:check_population"),
        report=Deferred("output.reports.world:world_sections"),
    ),
)
KINDS = {kind.name: kind for kind in _ROWS}


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise unknown_name("kind", name, KINDS)
    return KINDS[name]


def kinds_holding(variables: Collection[Any]) -> list[Kind]:
    """The kinds that data with these variables can be, in the table's order."""
    return [kind for kind in _ROWS if any(name in variables for name in kind.variables)]
