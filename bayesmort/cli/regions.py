from pathlib import Path
from typing import Annotated

from typer import Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Sampling, Selection, Without
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError
from bayesmort.kinds import kind_named

Result = Annotated[
    Path | None,
    Option(metavar="DIR", help="For populations: the regions' result, or the nation's."),
]


def run(
    *,
    sources: o.Sources,
    national: o.National,
    until: o.Until,
    nation: o.Nation = None,
    selection: Selection,
    mortality: Result = None,
    fertility: Result = None,
    asfr: Annotated[
        Path | None, Option(metavar="FILE", help="For populations: fertility by age.")
    ] = None,
    migration: Annotated[
        Path | None, Option(metavar="FILE", help="For populations: each region's net migration.")
    ] = None,
    date: o.Date = None,
    draws: o.NationalDraws = None,
    seed: o.Seed = None,
    sampling: Sampling,
    reading: Annotated[Reading, Without("name")],
    output: Output,
) -> None:
    """Project regions around the nation's trajectories of TFR, life expectancy or population.

    The files hold the regions' series of the same kind as --national.
    """
    from bayesmort.data.side_tables import read_beside

    output.check()
    whole, size = steps.nation_of(national, nation, draws)
    component = kind_named(whole.kind).component
    if component == "population":
        if not (mortality and fertility):
            raise InputError("Regional populations need --mortality and --fertility too.")
        base = steps.selected(bm.read_population(sources, date=date, **reading.options), selection)
        steps.warn_ignored("regional populations are not sampled", **vars(sampling))
        steps.warn_ignored("the regions have the sexes that the nation has", sex=selection.sex)
        inputs = steps.components(whole.populations[0], reading, mortality, fertility, asfr)
        inputs["migration"] = migration
        if migration and not steps.is_result(migration):
            inputs["migration"] = read_beside(bm.read_migration, migration, reading.options)
        with output.progress():
            result = bm.project_regions(
                base, national=whole, until=until, draws=draws, seed=seed, **inputs
            )
            return finish(result, output, shown=result.populations)
    if mortality or fertility or asfr or migration or date:
        raise InputError(
            f"Components and --date are for populations, and {national} is of {component}."
        )
    model = sampling.applied_to(bm.Regional(whole))
    if component == "fertility":
        steps.warn_ignored("the TFR has no sex", sex=selection.sex)
        data = bm.read_fertility(sources, **reading.options)
    else:
        data = steps.mortality_data(sources, reading, Selection(selection.sex))
    steps.check_nation_covers(whole, model.kind, steps.selected(data, selection), until, size)
    with output.progress():
        fit, projection = steps.fitted_and_projected(model, data, selection, until, size, seed, {})
        finish(projection, output, save_fit=fit.save)
