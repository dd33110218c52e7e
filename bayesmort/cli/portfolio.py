from pathlib import Path
from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError
from bayesmort.runtime.progress import show_progress


def run(
    sources: o.Sources,
    national: o.National,
    until: o.Until,
    out: o.Out,
    nation: o.Nation = None,
    lives: Annotated[
        Path | None, Option(metavar="FILE", help="Annuitants to value: age, sex and amount.")
    ] = None,
    interest: Annotated[float | None, Option(help="For --lives, such as 0.03.")] = None,
    sex: o.Sex = None,
    years: o.Years = None,
    draws: o.NationalDraws = None,
    seed: o.Seed = None,
    sampler_draws: o.SamplerDraws = None,
    target_accept: o.TargetAccept = None,
    backend: o.Backend = None,
    columns: o.Columns = None,
    name: o.Name = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project a book's mortality from its deaths and exposures, relative to a nation's."""
    import bayesmort as bm
    from bayesmort.inference.specification import updated
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    if (lives is None) != (interest is None):
        raise InputError("A valuation needs both --lives and --interest.")
    whole, size = o.nation_of(national, nation, draws)
    model = updated(
        bm.Portfolio(whole), {"sampler": o.sampling(sampler_draws, target_accept, backend)}
    )
    reading = o.reading(columns, None, name, None, decimal, encoding)
    data = o.mortality_data(sources, reading, sex, years, None)
    with show_progress(not quiet):
        fit = model.fit(data, seed=seed)
        projection, tables = fit.project(until, size), {}
        if lives:
            values = bm.value_lives(projection, lives, interest, seed=fit.seed).to_dataframe()
            summary = values.quantile([0.005, 0.025, 0.1, 0.5, 0.9, 0.975, 0.995])
            tables = {"values": values.reset_index()}
            if not quiet:
                print(summary.rename_axis("quantile").to_string(float_format="{:,.0f}".format))
        finish(projection, out, force, quiet, not fit.failures, fit.save, more=tables)
