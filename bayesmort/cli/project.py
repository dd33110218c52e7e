from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli import steps
from bayesmort.cli.groups import Output
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError, NotReproducedWarning, warn_input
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
    decimal: Annotated[str | None, Option(help="The decimal mark of a --given file.")] = None,
    encoding: Annotated[str | None, Option(help="The text encoding of a --given file.")] = None,
    output: Output,
) -> None:
    """Project further, draw more, or ask what if, from a saved fit. Nothing is sampled again."""
    import shutil
    import warnings

    from bayesmort.storage.netcdf import FIT

    output.check()
    wanted = o.what_if(given, {"decimal": decimal, "encoding": encoding})
    if not given:
        steps.warn_ignored("there is no --given file", decimal=decimal, encoding=encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotReproducedWarning)  # printed with the notes instead
        fit = bm.load_fit(source)
    saved = source.expanduser()
    saved = saved / FIT.file if saved.is_dir() else saved
    _warn_of_what_is_not_in_the_fit(saved.parent)
    with output.progress():
        finish(
            steps.projected(fit, populations, until, draws, seed, wanted),
            output,
            complete=not fit.failures and not coded(fit.notes, Code.NOT_REPRODUCED),
            # Copied and not saved anew, so that it still names the release that sampled it.
            save_fit=lambda path: shutil.copyfile(saved, path),
        )


def _warn_of_what_is_not_in_the_fit(folder: Path) -> None:
    with suppress(InputError):  # a fit may stand alone
        for note in coded(bm.load(folder).notes, Code.WHAT_IF):
            warn_input(
                f"The what-if of {folder} is not part of its fit, so only this run's --given "
                f"applies. It was: {note}"
            )
    if (folder / "values.csv").exists():
        warn_input(
            f"The lives behind {folder / 'values.csv'} are not part of the fit, so they are not "
            "valued again. Use bayesmort portfolio --lives, or bm.value_lives."
        )
