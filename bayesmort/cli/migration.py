from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.runtime.progress import show_progress


def run(
    source: Annotated[
        Path,
        Argument(metavar="FILE_OR_WPP_FOLDER", help="Net migrants a year, or a whole revision."),
    ],
    until: o.Until,
    out: o.Out,
    base: o.Base = None,
    date: o.Date = None,
    period: o.Period = None,
    years: o.Years = None,
    populations: o.Populations = None,
    model: Annotated[str | None, Option(help="default, or un for bayesMig's.")] = None,
    spec: o.Spec = None,
    hierarchy: Annotated[
        str | None, Option(help="data, world (shipped), or the folder of an earlier result.")
    ] = None,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: o.Seed = None,
    sampler_draws: o.SamplerDraws = None,
    target_accept: o.TargetAccept = None,
    backend: o.Backend = None,
    columns: o.Columns = None,
    name: o.Name = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project the net migration rate of one population or of every country.

    With --population, all the populations in the data are fitted and the named ones are reported.
    """
    from bayesmort.models.migration.files import read_rates
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    sampler = o.sampling(sampler_draws, target_accept, backend)
    chosen = o.chosen_model("migration", model, spec, sampler=sampler, hierarchy=hierarchy)
    data = read_rates(
        source, base, period, o.reading(columns, None, name, scale, decimal, encoding), date
    )
    with show_progress(not quiet):
        fit, projection = o.fitted_and_projected(
            chosen, data, years, populations, until, draws, seed, given
        )
        finish(projection, out, force, quiet, save_fit=fit.save)
