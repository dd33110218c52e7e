from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Parallel, Reading, Sampling, Selection
from bayesmort.cli.printing import finish

MODELS = (
    "tvf (default), e0 (the default for life expectancy or five-year rates), e0-un, ishii2014"
    ", lc, komatsu, lc-er, age-shifting, oikawa, ph, hs, hl, ld, "
    "poisson-lc, cbd, apc, rh, m7, plat or average."
)


def run(
    *,
    sources: o.Sources,
    until: o.Until,
    selection: Selection,
    model: Annotated[str | None, Option(help=MODELS)] = None,
    spec: o.Spec = None,
    shocks: o.Shocks = None,
    future_shocks: Annotated[
        bool, Option("--future-shocks", help="Add pandemics like the last century's (tvf).")
    ] = False,
    ages: Annotated[
        str | None, Option(metavar="FIRST:LAST", help="The ages for a count model, such as 55:89.")
    ] = None,
    hierarchy: Annotated[
        str | None,
        Option(help="For e0: data, world (shipped), or the folder of an earlier result."),
    ] = None,
    separately: Annotated[bool, Option("--separately", help="Fit each population alone.")] = False,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: o.Seed = None,
    parallel: Parallel,
    sampling: Sampling,
    reading: Reading,
    output: Output,
) -> None:
    """Project death rates and life expectancy."""
    from dataclasses import replace

    from bayesmort.data.life_expectancy import check_life_expectancy
    from bayesmort.demography.counts import years_with_figures

    output.check()
    wanted = o.what_if(given, reading.options)
    changes = {
        "shocks": o.year_list(shocks, "--shocks") if shocks else None,
        "future_shocks": future_shocks or None,
        "ages": list(o.span(ages, "--ages")) if ages else None,
        "window": "none" if selection.span[0] else None,
        "sampler": sampling.settings,
        "hierarchy": hierarchy,
    }
    chosen = steps.chosen_model(
        "mortality", model or ("e0" if hierarchy and not spec else None), spec, **changes
    )
    data = steps.mortality_data(sources, reading, selection)
    # Periods that come with exposures are left to the TVF model, if there are enough in all.
    counted = "exposure" in data and data["exposure"].notnull().any()
    window = None if counted else getattr(chosen, "window", None)
    if not (model or spec or hierarchy) and steps.needs_the_e0_model(data, window):
        chosen = steps.chosen_model("mortality", "e0", None, **changes)
        data = steps.noting_the_e0_model(data)
    if separately and hasattr(chosen, "pool"):
        chosen = replace(chosen, pool=False)
    elif separately and getattr(chosen, "hierarchy", None) == "auto":
        chosen = replace(chosen, hierarchy="world")
    elif getattr(chosen, "hierarchy", None) == "data":
        steps.warn_ignored("--hierarchy data fits the populations together", separately=separately)
    checked = check_life_expectancy if chosen.kind == "life expectancy" else years_with_figures
    steps.check_before_fit(chosen.kind, checked(data), until, draws, wanted)
    with output.progress():
        fit = chosen.fit(data, seed=seed, workers=parallel.where)
        projection = fit.project(until, draws, given=wanted)
        finish(projection, output, complete=not fit.failures, save_fit=fit.save)
