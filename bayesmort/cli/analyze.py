from bayesmort.cli import options as o
from bayesmort.cli.printing import conclude, print_table, written
from bayesmort.runtime.progress import show_progress


def run(
    sources: o.Sources,
    out: o.Out,
    sex: o.Sex = None,
    years: o.Years = None,
    populations: o.Populations = None,
    columns: o.Columns = None,
    quantity: o.Quantity = None,
    name: o.Name = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Is mortality declining or shifting? Also the modal age and rectangularization."""
    from bayesmort.diagnostics.analysis import analyze
    from bayesmort.storage.atomic import check_folder

    check_folder(out, force)
    data = o.mortality_data(
        sources,
        o.reading(columns, quantity, name, scale, decimal, encoding),
        sex,
        years,
        populations,
    )
    with show_progress(not quiet):
        analysis = analyze(data, window=None) if o.span(years, "--years")[0] else analyze(data)
        fit = written(analysis, out, force)["fit"]
    if not quiet:
        print_table(fit)
    conclude(
        analysis.notes,
        "\n".join(f"{k}. {v}" for k, v in analysis.verdicts.items()),
        True,
        out,
        quiet,
    )
