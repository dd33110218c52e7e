from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import finish
from bayesmort.errors import NotReproducedWarning
from bayesmort.notes import Code, coded
from bayesmort.runtime.progress import show_progress


def run(
    source: Annotated[
        Path, Argument(metavar="DIR", help="The folder of an earlier run, or a saved fit.")
    ],
    until: o.Until,
    out: o.Out,
    populations: o.Populations = None,
    given: o.Given = None,
    draws: o.Draws = 2000,
    seed: Annotated[int | None, Option(help="Default: the seed of the fit.")] = None,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project further, draw more, or ask what if, from a saved fit. Nothing is sampled again."""
    import shutil
    import warnings

    from bayesmort.models.loading import load_fit
    from bayesmort.storage.atomic import check_folder
    from bayesmort.storage.netcdf import FIT

    check_folder(out, force)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotReproducedWarning)  # printed with the notes instead
        fit = load_fit(source)
    saved = source.expanduser()
    saved = saved / FIT.file if saved.is_dir() else saved
    with show_progress(not quiet):
        finish(
            o.projected(fit, populations, until, draws, seed, o.what_if(given)),
            out,
            force,
            quiet,
            complete=not fit.failures and not coded(fit.notes, Code.NOT_REPRODUCED),
            # Copied and not saved anew, so that it still names the release that sampled it.
            save_fit=lambda path: shutil.copyfile(saved, path),
        )
