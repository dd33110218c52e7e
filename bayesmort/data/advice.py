"""A refusal suggests an option only if reading with it succeeds, and otherwise a layout file."""

import os
import shlex
import warnings
from collections.abc import Callable, Iterator
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bayesmort.data.draft import outline_headings
from bayesmort.data.table import check_options, source_sheets
from bayesmort.data.tables.figures import ReadOptions
from bayesmort.data.tables.headings import QUANTITIES
from bayesmort.errors import Doubt, InputError, Remedy

P = ParamSpec("P")
R = TypeVar("R")
_MOST_SUGGESTED, _MOST_TRIED, _BYTES_TRIED = 4, 60, 20_000_000


def advised(reader: Callable[P, R]) -> Callable[P, R]:
    """The reader, with tried advice added to its refusals."""

    @wraps(reader)
    def read(*arguments: P.args, **options: P.kwargs) -> R:
        check_options({k: v for k, v in options.items() if k in ReadOptions.__annotations__})
        try:
            return reader(*arguments, **options)
        except InputError as error:
            given = [*arguments, *([options["source"]] if "source" in options else [])]
            sources = [s for g in given for s in (g if isinstance(g, list | tuple) else [g])]
            advice = _advice(error, sources, options, lambda new: reader(*arguments, **new))
            error.args = (f"{error} {advice}".strip(),)
            raise

    return read


def _advice(
    error: InputError, sources: list[Any], options: Any, read: Callable[[Any], object]
) -> str:
    paths = [Path(each).expanduser() for each in sources if isinstance(each, str | os.PathLike)]
    files = [f for path in paths for f in (path.glob("*") if path.is_dir() else [path])]
    size = sum(file.stat().st_size for file in files if file.is_file())
    size += sum(10 * getattr(each, "size", 0) for each in sources)
    headings = _headings(sources, options) if size < _BYTES_TRIED else []
    # Each trial reads everything again, so large sources get fewer.
    trials = islice(_trials(error, headings or []), min(_MOST_TRIED, _BYTES_TRIED // (size + 1)))
    working = (text for text, change in trials if _succeeds(read, options, change))
    if found := list(islice(working, _MOST_SUGGESTED)):
        return " ".join(found)
    if options.get("layout") is not None or headings is None:
        return ""
    if not paths:
        return "If the table was misunderstood, describe it with layout=."
    file = shlex.quote(str(paths[0])) if files == paths[:1] else "FILE"
    return (
        "If the table was misunderstood, describe it for --layout, starting from: "
        f"bayesmort inspect {file} --draft layout.toml"
    )


def side_advice(
    error: InputError, options: Any, read: Callable[[Any], object], flags: dict[str, str]
) -> Iterator[str]:
    """For a side table, which takes only the options in `flags`, under the names given there."""
    for text, change in _trials(error, []):
        (option,) = change
        if option in flags and _succeeds(read, options, change):
            yield text.replace(f"--{option}", f"--{flags[option]}")


def _headings(sources: list[Any], options: Any) -> list[str] | None:
    """None if a source has no cells to describe, as when it is missing or damaged."""
    try:
        tables = [s for s in sources if not (isinstance(s, str | os.PathLike) and Path(s).is_dir())]
        sheets = [s for each in tables for s in source_sheets(each, options.get("encoding"))]
    except InputError:
        return None
    return list(dict.fromkeys(name for sheet in sheets for name in outline_headings(sheet) if name))


def _trials(error: BaseException | None, headings: list[str]) -> Iterator[tuple[str, Any]]:
    """The advice, and the options that it stands for."""
    while error and not (isinstance(error, Doubt) and error.remedies):
        error = error.__context__  # raised again with the name of its file or sheet
    for remedy in error.remedies if isinstance(error, Doubt) else ():
        yield from _spelled_out(remedy, headings)


def _spelled_out(remedy: Remedy, headings: list[str]) -> Iterator[tuple[str, Any]]:
    option, value, case = remedy
    for each in QUANTITIES if value is None else [value]:
        if option == "columns":
            for name in headings:
                flag = f"--column {shlex.quote(f'{each}={name}')}"
                yield f"Give {flag} if that column is the {case or each}.", {option: {each: name}}
        else:
            text = f"{each:.10f}".rstrip("0").rstrip(".") if option == "scale" else each
            condition = case or f"the quantity is {each}"
            yield f"Give --{option} {text} if {condition}.", {option: each}


def _succeeds(read: Callable[[Any], object], options: Any, change: Any) -> bool:
    if "columns" in change:
        change = {"columns": {**(options.get("columns") or {}), **change["columns"]}}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read(options | change)
    except Exception:  # whatever a wrong option causes must not hide the refusal itself
        return False
    return True
