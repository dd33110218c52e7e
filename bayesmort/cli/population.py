from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError
from bayesmort.runtime.progress import show_progress


def run(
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
    out: o.Out,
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
    sampler_draws: o.SamplerDraws = None,
    target_accept: o.TargetAccept = None,
    backend: o.Backend = None,
    columns: o.Columns = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project a population by age and sex. --column and --scale apply to the base."""
    import bayesmort as bm
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    if sex not in (None, "female"):
        raise InputError("--sex can only be female: births need women.")
    counts = bm.read_population(
        base, **o.reading(columns, None, None, scale, decimal, encoding), sex=sex, date=date
    )
    counts = counts.sel(sex=counts["sex"] == sex) if sex else counts
    text = {"decimal": decimal, "encoding": encoding}
    moves: Any = migration
    if migration and (migration_ar1 or not (migration.is_dir() or migration.suffix == ".nc")):
        moves = bm.read_migration(migration, scale=migration_scale, **text)
    elif migration_scale is not None:
        raise InputError(
            "--migration-scale gives the unit of a table of migration, and "
            + (f"{migration} is a result, whose unit is known." if migration else "none is given.")
        )
    if (sampler := o.sampling(sampler_draws, target_accept, backend)) and not migration_ar1:
        raise InputError(
            "Only --migration-ar1 samples here. Give the sampler's options to the mortality or "
            "fertility run."
        )
    with show_progress(not quiet):
        if migration_ar1:
            ar1 = o.chosen_model("migration", "ar1", None, sampler=sampler)
            moves = (
                ar1 if moves is None else ar1.fit(moves, seed=seed).project(until, draws or 2000)
            )
        projection = bm.project_population(
            counts,
            mortality=mortality,
            fertility=fertility,
            asfr=bm.read_asfr(asfr, **text) if asfr else None,
            migration=moves,
            until=until,
            base_year=base_year,
            population=population,
            mean_age_trend=mean_age_trend,
            sex_ratio=sex_ratio,
            draws=draws,
            seed=seed,
        )
        finish(projection, out, force, quiet)
