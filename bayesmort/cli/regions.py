from pathlib import Path
from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError
from bayesmort.kinds import kind_named
from bayesmort.runtime.progress import show_progress

Result = Annotated[
    Path | None,
    Option(metavar="DIR", help="For populations: the regions' result, or the nation's."),
]


def run(
    sources: o.Sources,
    national: o.National,
    until: o.Until,
    out: o.Out,
    nation: o.Nation = None,
    sex: o.Sex = None,
    years: o.Years = None,
    populations: o.Populations = None,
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
    sampler_draws: o.SamplerDraws = None,
    target_accept: o.TargetAccept = None,
    backend: o.Backend = None,
    columns: o.Columns = None,
    quantity: o.Quantity = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project regions around the nation's trajectories of TFR, life expectancy or population.

    The files hold the regions' series of the same kind as --national.
    """
    import bayesmort as bm
    from bayesmort.inference.specification import updated
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    whole, size = o.nation_of(national, nation, draws)
    reading = o.reading(columns, quantity, None, scale, decimal, encoding)
    component = kind_named(whole.kind).component
    if component == "population":
        if not (mortality and fertility):
            raise InputError("Regional populations need --mortality and --fertility too.")
        base = o.selected(bm.read_population(sources, date=date, **reading), years, populations)
        inputs = {"mortality": mortality, "fertility": fertility, "migration": migration}
        with show_progress(not quiet):
            result = bm.project_regions(
                base, national=whole, asfr=asfr, until=until, draws=draws, seed=seed, **inputs
            )
            return finish(result, out, force, quiet, shown=result.populations)
    if mortality or fertility or asfr or migration or date:
        raise InputError(
            f"Components and --date are for populations, and {national} is of {component}."
        )
    model = updated(
        bm.Regional(whole), {"sampler": o.sampling(sampler_draws, target_accept, backend)}
    )
    if component == "fertility":
        data = bm.read_fertility(sources, **reading)
    else:
        data = o.mortality_data(sources, reading, sex, None, None)
    with show_progress(not quiet):
        fit, projection = o.fitted_and_projected(model, data, years, populations, until, size, seed)
        finish(projection, out, force, quiet, save_fit=fit.save)
