"""Groups of options that several commands share.

A command names a group as the type of one parameter. `expanded` shows Typer the group's options,
and hands the command an instance.
"""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from typer import Option

from bayesmort.cli import options as o
from bayesmort.errors import InputError
from bayesmort.runtime.progress import show_progress

if TYPE_CHECKING:
    from bayesmort.data.table import ReadOptions


class Without:
    """Leaves options out of a group, as in `Annotated[Reading, Without("name")]`."""

    def __init__(self, *names: str) -> None:
        self.names = names


@dataclass(frozen=True)
class Output:
    """Where the result goes, and how much is printed."""

    out: o.Out
    quiet: Annotated[bool, Option("--quiet", help="Print nothing but errors and warnings.")] = False
    force: Annotated[bool, Option("--force", help="Replace an earlier result in the folder.")] = (
        False
    )

    def check(self) -> None:
        """Refuse a folder that cannot take the result, before any work is done."""
        from bayesmort.storage.atomic import check_folder

        check_folder(self.out, self.force)

    def lock(self) -> AbstractContextManager[None]:
        from bayesmort.storage.atomic import locked

        return locked(self.out)

    def progress(self) -> AbstractContextManager[None]:
        return show_progress(not self.quiet)


@dataclass(frozen=True)
class Selection:
    """Which part of the data to use."""

    sex: Annotated[
        list[str] | None,
        Option(help="female, male or total; may be repeated. Default: female and male."),
    ] = None
    years: o.Years = None
    populations: o.Populations = None

    @property
    def span(self) -> tuple[int | None, int | None]:
        return o.span(self.years, "--years")


@dataclass(frozen=True)
class Reading:
    """What settles a file that does not explain itself."""

    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="ROLE=NAME", help="Map a column, such as year=Jahr."),
    ] = None
    quantity: Annotated[
        str | None, Option(help="What unnamed figures are, such as rate (m) or probability (q).")
    ] = None
    name: Annotated[str | None, Option(help="A name for the population.")] = None
    scale: Annotated[
        float | None, Option(help="A factor for the figures, such as 0.001 for rates per 1,000.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1250.")] = None
    layout: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="Read the table as this file says. See inspect --draft."),
    ] = None

    @property
    def options(self) -> "ReadOptions":
        return o.reading(**asdict(self))


@dataclass(frozen=True)
class Sampling:
    sampler_draws: Annotated[int | None, Option(help="The sampler's draws in each chain.")] = None
    target_accept: Annotated[
        float | None, Option(help="Nearer 1, such as 0.95, the sampler takes smaller steps.")
    ] = None
    backend: Annotated[
        str | None, Option(help="The route to NUTS: tape (default), nutpie or pymc.")
    ] = None

    @property
    def settings(self) -> dict[str, Any]:
        """Those that were given, under `Sampler`'s names."""
        given = asdict(self).items()
        return {name.removeprefix("sampler_"): value for name, value in given if value is not None}

    def applied_to(self, model: Any) -> Any:
        return replace(model, sampler=replace(model.sampler, **self.settings))


@dataclass(frozen=True)
class Parallel:
    workers: Annotated[
        int | None, Option(help="Local processes for independent fits. Default: one a core.")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run independent fits on this Dask cluster.")
    ] = None

    @property
    def where(self) -> int | str | None:
        if self.workers is not None and self.scheduler:
            raise InputError("Give --workers or --scheduler, not both.")
        return self.scheduler or self.workers


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the options of its groups as parameters, and the required ones first."""
    groups, parameters = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        hint = parameter.annotation
        group, *marks = get_args(hint) if get_origin(hint) is Annotated else [hint]
        if not (isinstance(group, type) and is_dataclass(group)):
            parameters.append(parameter)
            continue
        left_out = {option for mark in marks for option in mark.names}
        own = [p for p in inspect.signature(group).parameters.values() if p.name not in left_out]
        groups[name] = group, [each.name for each in own]
        parameters += own
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    parameters.sort(key=lambda each: each.default is not each.empty)

    def run(**given: Any) -> None:
        o.warn_of_congo(given)
        made: dict[str, Any] = {
            name: group(**{option: given.pop(option) for option in options})
            for name, (group, options) in groups.items()
        }
        with made["output"].lock() if "output" in made else nullcontext():
            command(**given, **made)

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
