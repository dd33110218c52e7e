from pathlib import Path
from typing import Annotated

from typer import Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Sampling, Selection, Without
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError


def run(
    *,
    sources: o.Sources,
    national: o.National,
    until: o.Until,
    nation: o.Nation = None,
    lives: Annotated[
        Path | None, Option(metavar="FILE", help="Annuitants to value: age, sex and amount.")
    ] = None,
    interest: Annotated[float | None, Option(help="For --lives, such as 0.03.")] = None,
    selection: Annotated[Selection, Without("populations")],
    draws: o.NationalDraws = None,
    seed: o.Seed = None,
    sampling: Sampling,
    reading: Annotated[Reading, Without("quantity", "scale")],
    output: Output,
) -> None:
    """Project a book's mortality from its deaths and exposures, relative to a nation's."""
    output.check()
    if (lives is None) != (interest is None):
        raise InputError("A valuation needs both --lives and --interest.")
    whole, size = steps.nation_of(national, nation, draws)
    model = sampling.applied_to(bm.Portfolio(whole))
    data = steps.mortality_data(sources, reading, selection)
    with output.progress():
        fit = model.fit(data, seed=seed)
        projection, tables = fit.project(until, size), {}
        if lives:
            values = bm.value_lives(projection, lives, interest, seed=fit.seed).to_dataframe()
            summary = values.quantile([0.005, 0.025, 0.1, 0.5, 0.9, 0.975, 0.995])
            tables = {"values": values.reset_index()}
            if not output.quiet:
                print(summary.rename_axis("quantile").to_string(float_format="{:,.0f}".format))
        finish(projection, output, not fit.failures, fit.save, more=tables)
