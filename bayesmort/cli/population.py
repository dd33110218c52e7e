from functools import partial
from inspect import unwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Sampling, Without
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError


def run(
    *,
    base: Annotated[
        list[Path],
        Option(metavar="FILE", help="Population by age and sex; may be repeated."),
    ],
    mortality: Annotated[
        Path, Option(metavar="DIR", help="A mortality result, or a table of year and e0.")
    ],
    fertility: Annotated[
        Path,
        Option(
            metavar="DIR",
            help="A fertility result, bayesTFR's trajectories, or a table of year and TFR.",
        ),
    ],
    until: o.Until,
    asfr: Annotated[
        Path | None,
        Option(metavar="FILE", help="Age-specific fertility, for the age pattern of births."),
    ] = None,
    migration: Annotated[
        Path | None,
        Option(metavar="FILE", help="Net migration: a schedule, trajectories, or a result."),
    ] = None,
    migration_ar1: Annotated[
        bool,
        Option("--migration-ar1", help="Fit an AR(1) to --migration, or to the base's residual."),
    ] = False,
    migration_scale: Annotated[
        float | None, Option(help="A factor for --migration, such as 1000.")
    ] = None,
    date: o.Date = None,
    base_year: Annotated[int | None, Option(help="Default: the last year of the base.")] = None,
    population: Annotated[str | None, Option(help="The population's name in the inputs.")] = None,
    sex: Annotated[str | None, Option(help="female, to project women alone.")] = None,
    mean_age_trend: Annotated[
        bool, Option("--mean-age-trend", help="Let the mean age at birth trend and level off.")
    ] = False,
    sex_ratio: Annotated[float, Option(help="Boys born for each girl.")] = 1.05,
    draws: Annotated[int | None, Option(help="Default: as many as the largest input has.")] = None,
    seed: o.Seed = None,
    sampling: Sampling,
    reading: Annotated[Reading, Without("name")],
    output: Output,
) -> None:
    """Project a population by age and sex. --layout, --column and --scale apply to the base."""
    from bayesmort.data.side_tables import read_beside

    output.check()
    if sex not in (None, "female"):
        raise InputError("--sex can only be female: births need women.")
    counts = bm.read_population(base, **reading.options, sex=sex, date=date)
    counts = counts.sel(sex=counts["sex"] == sex) if sex else counts
    name = population or str(counts["population"].data[0])
    inputs = steps.components(name, reading, mortality, fertility, asfr)
    moves: Any = migration
    if migration and (migration_ar1 or not steps.is_result(migration)):
        read = partial(unwrap(bm.read_migration), scale=migration_scale)
        moves = read_beside(read, migration, reading.options, scale="migration-scale")
    elif migration_scale is not None:
        raise InputError(
            "--migration-scale gives the unit of a table of migration, and "
            + (f"{migration} is a result, whose unit is known." if migration else "none is given.")
        )
    if sampling.settings and not migration_ar1:
        raise InputError(
            "Only --migration-ar1 samples here. Give the sampler's options to the mortality or "
            "fertility run."
        )
    project = partial(
        bm.project_population,
        counts,
        **inputs,
        until=until,
        base_year=base_year,
        population=population,
        mean_age_trend=mean_age_trend,
        sex_ratio=sex_ratio,
        seed=seed,
    )
    with output.progress():
        if migration_ar1:
            project(draws=1)  # finds any fault in the other inputs before the fit
            ar1 = sampling.applied_to(bm.MigrationAR1())
            moves = (
                ar1 if moves is None else ar1.fit(moves, seed=seed).project(until, draws or 2000)
            )
        finish(project(migration=moves, draws=draws), output)
