from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.runtime.progress import show_progress

MODELS = (
    "tvf (default), ishii2014, lc, komatsu, lc-er, age-shifting, oikawa, ph, hs, hl, ld, "
    "poisson-lc, cbd or apc."
)


def run(
    sources: o.Sources,
    until: o.Until,
    out: o.Out,
    sex: o.Sex = None,
    years: o.Years = None,
    populations: o.Populations = None,
    model: Annotated[str | None, Option(help=MODELS)] = None,
    spec: o.Spec = None,
    shocks: o.Shocks = None,
    future_shocks: Annotated[
        bool, Option("--future-shocks", help="Add pandemics like the last century's (tvf).")
    ] = False,
    ages: Annotated[
        str | None, Option(metavar="FIRST:LAST", help="The ages for a count model, such as 55:89.")
    ] = None,
    separately: Annotated[bool, Option("--separately", help="Fit each population alone.")] = False,
    draws: o.Draws = 2000,
    seed: o.Seed = None,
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
    """Project death rates and life expectancy."""
    from dataclasses import replace

    from bayesmort.demography.counts import recent_years
    from bayesmort.projection.request import check_request
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    chosen = o.chosen_model(
        "mortality",
        model,
        spec,
        shocks=o.year_list(shocks, "--shocks") if shocks else None,
        future_shocks=future_shocks or None,
        ages=list(o.span(ages, "--ages")) if ages else None,
        sampler=o.sampling(sampler_draws, target_accept, backend),
        window="none" if o.span(years, "--years")[0] else None,
    )
    if separately and hasattr(chosen, "pool"):
        chosen = replace(chosen, pool=False)
    data = o.mortality_data(
        sources,
        o.reading(columns, quantity, name, scale, decimal, encoding),
        sex,
        years,
        populations,
    )
    check_request(chosen.kind, recent_years(data, None)[0], until, draws)
    with show_progress(not quiet):
        fit = chosen.fit(data, seed=seed, workers=o.where_to_run(workers, scheduler))
        finish(
            fit.project(until, draws),
            out,
            force,
            quiet,
            complete=not fit.failures,
            save_fit=fit.save,
        )
