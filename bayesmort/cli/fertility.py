from typing import Annotated

from typer import Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Sampling, Selection, Without
from bayesmort.cli.printing import finish


def run(
    *,
    sources: o.Sources,
    until: o.Until,
    selection: Annotated[Selection, Without("sex")],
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
    sampling: Sampling,
    reading: Reading,
    output: Output,
) -> None:
    """Project the total fertility rate of one population or of every country.

    With --population, all the populations in the data are fitted and the named ones are reported.
    """
    output.check()
    chosen = steps.chosen_model(
        "fertility",
        model,
        spec,
        sampler=sampling.settings,
        hierarchy=hierarchy,
        informing=informing,
        informing_below=informing_below,
    )
    if isinstance(chosen, bm.NoChange):
        steps.warn_ignored("this model samples nothing", **vars(sampling))
    data = bm.read_fertility(sources, locations=locations, **reading.options)
    with output.progress():
        fit, projection = steps.fitted_and_projected(
            chosen, data, selection, until, draws, seed, o.what_if(given, reading.options)
        )
        finish(projection, output, save_fit=fit.save)
