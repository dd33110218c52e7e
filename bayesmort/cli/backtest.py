import shutil
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import conclude, print_table, written
from bayesmort.errors import InputError
from bayesmort.runtime.progress import show_progress

_CHECKPOINTS = ".bayesmort-checkpoints"
_ONLY_FOR = {
    "base": "migration",
    "date": "migration",
    "period": "migration",
    "against": "population",
    "step": "population",
    "uncertain_base": "population",
}
_OF_THE_WORLD = (
    *("kind", "sources", "origins", "out", "until", "draws", "seed", "workers", "scheduler"),
    *("sampler_draws", "target_accept", "backend", "quiet", "force"),
)


class Kind(StrEnum):
    mortality = "mortality"
    fertility = "fertility"
    migration = "migration"
    population = "population"


def run(
    context: Context,
    kind: Annotated[Kind, Argument()],
    sources: o.Sources,
    origins: Annotated[
        str, Option(metavar="YEARS", help="The last years of the fits, such as 1990,2000.")
    ],
    out: o.Out,
    models: Annotated[
        list[str] | None, Option("--model", help="A model to score; may be repeated.")
    ] = None,
    specs: Annotated[
        list[Path] | None,
        Option("--spec", metavar="FILE.toml", help="A specification to score; may be repeated."),
    ] = None,
    window: Annotated[
        int | None, Option(help="Years in each fit. Default: 30 for annual rates by age, else all.")
    ] = None,
    until: Annotated[
        int | None, Option(help="The last year to score. Default: the last, or 2019 for mortality.")
    ] = None,
    separately: Annotated[bool, Option("--separately", help="Fit each population alone.")] = False,
    sex: o.Sex = None,
    years: o.Years = None,
    populations: o.Populations = None,
    shocks: o.Shocks = None,
    locations: o.Locations = None,
    base: o.Base = None,
    date: o.Date = None,
    period: o.Period = None,
    against: Annotated[
        Path | None,
        Option(metavar="WPP_FOLDER", help="For population: a later revision to score on."),
    ] = None,
    uncertain_base: o.UncertainBase = False,
    step: Annotated[
        int | None, Option(help="For population: 1 to score every year. Default: 5.")
    ] = None,
    draws: o.Draws = 1000,
    seed: Annotated[int, Option(help="The same seed gives the same numbers.")] = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    sampler_draws: o.SamplerDraws = None,
    target_accept: o.TargetAccept = None,
    backend: o.Backend = None,
    columns: o.Columns = None,
    quantity: o.Quantity = None,
    name: o.Name = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Score models on years that they have not seen. Repeat an interrupted command to resume it."""
    import bayesmort as bm
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    _refuse_alien_options(kind, context)
    if len(sources) > 1 and kind in ("migration", "population"):
        raise InputError(f"A backtest of {kind} takes one file or folder, not {len(sources)}.")
    checkpoints = out / _CHECKPOINTS
    if kind == "population":
        from bayesmort.population.world.backtest import scored
        from bayesmort.population.world.projection import Request, estimates_of
        from bayesmort.runtime.limits import LAST_YEAR

        request = Request(
            until or LAST_YEAR,
            uncertain_base=uncertain_base,
            draws=draws,
            seed=seed,
            fits=checkpoints,
            workers=o.where_to_run(workers, scheduler),
            sampler=o.sampling(sampler_draws, target_accept, backend),
            step=step or 5,
        )
        starts = o.year_list(origins, "--origins")
        with show_progress(not quiet):
            later = estimates_of(against) if against else None
            result = scored(request, estimates_of(sources[0]), starts, later)
        return _conclude(result, out, force, quiet)
    changes = {
        "shocks": o.year_list(shocks, "--shocks") if shocks else None,
        "sampler": o.sampling(sampler_draws, target_accept, backend),
    }
    names: list[str | None] = [*(models or [])] or [None] * (not specs)
    chosen = {
        model.name: model
        for model in (o.chosen_model(kind, each, None, **changes) for each in names)
    }
    for spec in specs or []:
        chosen[str(spec) if spec.stem in chosen else spec.stem] = o.chosen_model(
            kind, None, spec, **changes
        )
    reading = o.reading(columns, quantity, name, scale, decimal, encoding)
    if kind == "mortality":
        data = o.mortality_data(sources, reading, sex, years, populations)
        if not (models or specs) and o.needs_the_e0_model(data, window or chosen["tvf"].window):
            chosen, data = (
                {"e0": o.chosen_model(kind, "e0", None, **changes)},
                o.noting_the_e0_model(data),
            )
    elif kind == "migration":
        from bayesmort.models.migration.files import read_rates

        data = o.selected(read_rates(sources[0], base, period, reading, date), years, populations)
    else:
        data = o.selected(
            bm.read_fertility(sources, locations=locations, **reading), years, populations
        )
    with show_progress(not quiet):
        result = bm.backtest(
            chosen,
            data,
            o.year_list(origins, "--origins"),
            window=window,
            until=until or o.span(years, "--years")[1],
            separately=separately,
            draws=draws,
            seed=seed,
            workers=o.where_to_run(workers, scheduler),
            checkpoints=checkpoints,
        )
    _conclude(result, out, force, quiet)


def _refuse_alien_options(kind: str, context: Context) -> None:
    for option in context.command.params:
        name = option.name or ""
        if kind == "population":
            applies = name in _OF_THE_WORLD or _ONLY_FOR.get(name) == kind
        else:
            applies = _ONLY_FOR.get(name, kind) == kind
        if context.params[name] and not applies:
            raise InputError(f"{option.opts[0]} does not apply to a backtest of {kind}.")


def _conclude(result: Any, out: Path, force: bool, quiet: bool) -> None:
    with show_progress(not quiet):
        scores = written(result, out, force)["scores"]
    if (result.fits["error"] == "").all():
        shutil.rmtree(out / _CHECKPOINTS, ignore_errors=True)
    if not quiet:
        print_table(scores)
    conclude(result.notes, result.verdict, result.sound, out, quiet)
