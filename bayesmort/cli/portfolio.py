from functools import partial
from pathlib import Path
from typing import Annotated, Any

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
        Path | None,
        Option(
            metavar="FILE",
            help="Annuitants to value: age, sex, amount, and perhaps retirement_age and count.",
        ),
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
    steps.check_nation_covers(whole, model.kind, data, until, size)
    table = _lives(lives, reading, data, until, interest) if lives else None
    with output.progress():
        fit = model.fit(data, seed=seed)
        projection, tables = fit.project(until, size), {}
        if lives:
            values = bm.value_lives(projection, table, interest, seed=fit.seed).to_dataframe()
            summary = values.quantile([0.005, 0.025, 0.1, 0.5, 0.9, 0.975, 0.995])
            tables = {"values": values.reset_index()}
            if not output.quiet:
                print(summary.rename_axis("quantile").to_string(float_format="{:,.0f}".format))
        finish(projection, output, not fit.failures, fit.save, more=tables)


def _lives(path: Path, reading: Reading, data: Any, until: int, interest: float | None) -> Any:
    """The lives, after a trial on constant rates has shown that the projection can value them."""
    import numpy as np
    import xarray as xr

    from bayesmort.data.side_tables import read_beside
    from bayesmort.demography.graduation import OPEN_AGE
    from bayesmort.projection.exchange import as_projection
    from bayesmort.projection.lives import read_lives

    lives = read_beside(partial(read_lives, sexes=data["sex"].data), path, reading.options)
    labels = {
        "population": ["the book"],
        "sex": data["sex"].data,
        "year": np.arange(data["year"].data[-1] + 1, until + 1),
        "age": np.arange(data["age"].data[0], OPEN_AGE + 1),
    }
    constant = as_projection("mortality", xr.DataArray(0.0, labels, list(labels), "log_rate"))
    bm.value_lives(constant, lives.sort_values("age").drop_duplicates("sex"), interest)
    return lives
