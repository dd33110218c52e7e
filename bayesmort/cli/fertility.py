from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.runtime.progress import show_progress


def run(
    sources: o.Sources,
    until: o.Until,
    out: o.Out,
    years: o.Years = None,
    populations: o.Populations = None,
    model: Annotated[str | None, Option(help="default, un2010, un2019 or no-change.")] = None,
    spec: o.Spec = None,
    hierarchy: Annotated[
        str | None, Option(help="data, world (bundled), or the folder of an earlier result.")
    ] = None,
    informing: Annotated[
        list[str] | None, Option(help="A country that informs the hierarchy; may be repeated.")
    ] = None,
    informing_below: Annotated[
        float | None, Option(help="Only countries last under this TFR inform the hierarchy.")
    ] = None,
    locations: o.Locations = None,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: o.Seed = None,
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
    """Project the total fertility rate of one population or of every country.

    With --population, all the populations in the data are fitted and the named ones are reported.
    """
    from bayesmort.data.fertility import read_fertility
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    chosen = o.chosen_model(
        "fertility",
        model,
        spec,
        sampler=o.sampling(sampler_draws, target_accept, backend),
        hierarchy=hierarchy,
        informing=informing,
        informing_below=informing_below,
    )
    data = read_fertility(
        sources, locations=locations, **o.reading(columns, quantity, name, scale, decimal, encoding)
    )
    with show_progress(not quiet):
        fit, projection = o.fitted_and_projected(
            chosen, data, years, populations, until, draws, seed, given
        )
        finish(projection, out, force, quiet, save_fit=fit.save)
