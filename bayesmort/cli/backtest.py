import shutil
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Parallel, Reading, Sampling, Selection
from bayesmort.cli.printing import conclude, print_table, written
from bayesmort.errors import InputError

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
    *,
    context: Context,
    kind: Annotated[Kind, Argument()],
    sources: o.Sources,
    origins: Annotated[
        str, Option(metavar="YEARS", help="The last years of the fits, such as 1990,2000.")
    ],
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
    selection: Selection,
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
    parallel: Parallel,
    sampling: Sampling,
    reading: Reading,
    output: Output,
) -> None:
    """Score models on years that they have not seen. Repeat an interrupted command to resume it."""
    output.check()
    _refuse_alien_options(kind, context)
    if len(sources) > 1 and kind in ("migration", "population"):
        raise InputError(f"A backtest of {kind} takes one file or folder, not {len(sources)}.")
    checkpoints = output.out / _CHECKPOINTS
    if kind == "population":
        with output.progress():
            result = bm.backtest_world(
                sources[0],
                o.year_list(origins, "--origins"),
                against=against,
                until=until,
                step=5 if step is None else step,
                uncertain_base=uncertain_base,
                draws=draws,
                seed=seed,
                fits=checkpoints,
                workers=parallel.where,
                sampler=sampling.settings,
            )
        return _conclude(result, output)
    changes = {
        "shocks": o.year_list(shocks, "--shocks") if shocks else None,
        "sampler": sampling.settings,
    }
    names: list[str | None] = [*(models or [])] or [None] * (not specs)
    chosen = {
        model.name: model
        for model in (steps.chosen_model(kind, each, None, **changes) for each in names)
    }
    for spec in specs or []:
        chosen[str(spec) if spec.stem in chosen else spec.stem] = steps.chosen_model(
            kind, None, spec, **changes
        )
    if kind != "mortality":
        steps.warn_ignored(f"{kind} is not scored by sex", sex=selection.sex)
    if kind != "fertility":
        steps.warn_ignored("only a backtest of fertility reads it", locations=locations)
    if all(isinstance(model, bm.NoChange) for model in chosen.values()):
        steps.warn_ignored("this model samples nothing", **vars(sampling))
    if kind == "mortality":
        data = steps.mortality_data(sources, reading, selection)
        if not (models or specs) and steps.needs_the_e0_model(data, window or chosen["tvf"].window):
            chosen, data = (
                {"e0": steps.chosen_model(kind, "e0", None, **changes)},
                steps.noting_the_e0_model(data),
            )
    elif kind == "migration":
        from bayesmort.models.migration.files import read_rates

        data = steps.selected(
            read_rates(sources[0], base, period, reading.options, date), selection
        )
    else:
        data = steps.selected(
            bm.read_fertility(sources, locations=locations, **reading.options), selection
        )
    with output.progress():
        result = bm.backtest(
            chosen,
            data,
            o.year_list(origins, "--origins"),
            window=window,
            until=until or selection.span[1],
            separately=separately,
            draws=draws,
            seed=seed,
            workers=parallel.where,
            checkpoints=checkpoints,
        )
    _conclude(result, output)


def _refuse_alien_options(kind: str, context: Context) -> None:
    for option in context.command.params:
        name = option.name or ""
        if kind == "population":
            applies = name in _OF_THE_WORLD or _ONLY_FOR.get(name) == kind
        else:
            applies = _ONLY_FOR.get(name, kind) == kind
        if context.params[name] and not applies:
            raise InputError(f"{option.opts[0]} does not apply to a backtest of {kind}.")


def _conclude(result: Any, output: Output) -> None:
    with output.progress():
        scores = written(result, output)["scores"]
    if (result.fits["error"] == "").all():
        shutil.rmtree(output.out / _CHECKPOINTS, ignore_errors=True)
    if not output.quiet:
        print_table(scores)
    conclude(result.notes, result.verdict, result.sound, output)
