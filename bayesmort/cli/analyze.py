import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output, Reading, Selection
from bayesmort.cli.printing import conclude, print_table, written


def run(
    *,
    sources: o.Sources,
    selection: Selection,
    reading: Reading,
    output: Output,
) -> None:
    """Is mortality declining or shifting? Also the modal age and rectangularization."""
    output.check()
    data = steps.mortality_data(sources, reading, selection)
    with output.progress():
        analysis = bm.analyze(data, window=None) if selection.span[0] else bm.analyze(data)
        fit = written(analysis, output)["fit"]
    if not output.quiet:
        print_table(fit)
    conclude(
        analysis.notes,
        "\n".join(f"{k}. {v}" for k, v in analysis.verdicts.items()),
        True,
        output,
    )
