from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output
from bayesmort.cli.printing import finish
from bayesmort.errors import NotReproducedWarning
from bayesmort.notes import Code, coded


def run(
    *,
    source: Annotated[
        Path, Argument(metavar="DIR", help="The folder of an earlier run, or a saved fit.")
    ],
    until: o.Until,
    populations: o.Populations = None,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: Annotated[int | None, Option(help="Default: the seed of the fit.")] = None,
    output: Output,
) -> None:
    """Project further, draw more, or ask what if, from a saved fit. Nothing is sampled again."""
    import shutil
    import warnings

    from bayesmort.storage.netcdf import FIT

    output.check()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotReproducedWarning)  # printed with the notes instead
        fit = bm.load_fit(source)
    saved = source.expanduser()
    saved = saved / FIT.file if saved.is_dir() else saved
    with output.progress():
        finish(
            steps.projected(fit, populations, until, draws, seed, o.what_if(given)),
            output,
            complete=not fit.failures and not coded(fit.notes, Code.NOT_REPRODUCED),
            # Copied and not saved anew, so that it still names the release that sampled it.
            save_fit=lambda path: shutil.copyfile(saved, path),
        )
