from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Sampling, Selection, Without
from bayesmort.cli.printing import finish


def run(
    *,
    source: Annotated[
        Path,
        Argument(metavar="FILE_OR_WPP_FOLDER", help="Net migrants a year, or a whole revision."),
    ],
    until: o.Until,
    base: o.Base = None,
    date: o.Date = None,
    period: o.Period = None,
    selection: Annotated[Selection, Without("sex")],
    model: Annotated[str | None, Option(help="default, or un for bayesMig's.")] = None,
    spec: o.Spec = None,
    hierarchy: Annotated[
        str | None, Option(help="data, world (shipped), or the folder of an earlier result.")
    ] = None,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: o.Seed = None,
    sampling: Sampling,
    reading: Reading,
    output: Output,
) -> None:
    """Project the net migration rate of one population or of every country.

    With --population, all the populations in the data are fitted and the named ones are reported.
    """
    from bayesmort.models.migration.files import read_rates

    output.check()
    chosen = steps.chosen_model(
        "migration", model, spec, sampler=sampling.settings, hierarchy=hierarchy
    )
    data = read_rates(source, base, period, reading.options, date)
    with output.progress():
        fit, projection = steps.fitted_and_projected(
            chosen, data, selection, until, draws, seed, o.what_if(given, reading.options)
        )
        finish(projection, output, save_fit=fit.save)
