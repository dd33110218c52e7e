"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

import typer

from bayesmort._version import __version__
from bayesmort.cli import (
    analyze,
    backtest,
    compare,
    demo,
    export,
    fertility,
    get,
    inspect,
    migration,
    mortality,
    population,
    portfolio,
    project,
    regions,
    world,
)
from bayesmort.cli.groups import expanded
from bayesmort.errors import ConvergenceWarning, FailedFitWarning, InputError, InputWarning

app = typer.Typer(
    help="Bayesian projection of mortality, fertility and population. "
    "Exit status: 0 done, 1 could not write, 2 bad input, 3 written but not converged or "
    "incomplete.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (
    *(demo, mortality, fertility, migration, project, population, world),
    *(regions, portfolio, compare, backtest, analyze, inspect, export, get),
):
    app.command(module.__name__.rpartition(".")[2])(expanded(module.run))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesmort {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is ours, and imports make millions of lasting objects
        gc.set_threshold(100_000, 20, 100)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        with warnings.catch_warnings():
            # Verdicts and failures are printed with the result instead.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", FailedFitWarning)
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            app(None if arguments is None else list(arguments), prog_name="bayesmort")
    except InputError as error:
        _stop(str(error), 2)
    except OSError as error:
        _stop(
            f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}. Any "
            "earlier result is unchanged.",
            1,
        )
    except MemoryError:
        _stop("Out of memory. Ask for fewer draws, years or populations.", 1)


def _show_warning(usual: Callable[..., None], message: Any, *more: Any, **named: Any) -> None:
    if isinstance(message, InputWarning):
        print(f"Warning: {message}", file=sys.stderr)
    else:
        usual(message, *more, **named)


def _stop(message: str, status: int) -> None:
    print("Error:", " ".join(message.split()), file=sys.stderr)
    sys.exit(status)
