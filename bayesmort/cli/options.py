"""Single options that several commands share, and the parsing of their text."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesmort.errors import InputError, spans, warn_input

if TYPE_CHECKING:
    from bayesmort.data.table import ReadOptions

Sources = Annotated[list[Path], Argument(metavar="FILE_OR_FOLDER...", help="The data.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the result.")]
Until = Annotated[int, Option(metavar="YEAR", help="The last year to project.")]
Years = Annotated[
    str | None, Option(metavar="FIRST:LAST", help="The years to use, such as 1970:2010 or :2000.")
]
Populations = Annotated[
    list[str] | None, Option("--population", help="Keep only this population; may be repeated.")
]
Spec = Annotated[Path | None, Option(metavar="FILE.toml", help="A model specification.")]
Shocks = Annotated[
    str | None, Option(metavar="YEARS", help="Years not to fit, such as 2011,2020:2022.")
]
Draws = Annotated[int, Option(help="The number of trajectories.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same numbers.")]
Locations = Annotated[
    Path | None,
    Option(metavar="FILE", help="The UN's list of locations, to tell countries from regions."),
]
Base = Annotated[
    Path | None,
    Option(metavar="FILE", help="Population counts, which turn a file's migrants into rates."),
]
Date = Annotated[
    str | None,
    Option(
        help="When the population was counted, if its file does not say: '1 January', mid-year, "
        "'31 December' or mean."
    ),
]
Period = Annotated[int | None, Option(help="1 or 5: the years in a step of a folder's migration.")]
UncertainBase = Annotated[
    bool, Option("--uncertain-base", help="Add the error of the starting population, TFR and e0.")
]
Given = Annotated[
    list[str] | None,
    Option(
        metavar="QUANTITY:YEAR=VALUE",
        help="A what-if, such as tfr:2050=1.6, e0:female:2060=90, or tfr=FILE for a path of years "
        "and values; may be repeated.",
    ),
]
National = Annotated[Path, Option(metavar="DIR", help="The nation's result.")]
Nation = Annotated[str | None, Option(help="Which population of --national, if it has several.")]
NationalDraws = Annotated[int | None, Option(help="Default: as many as the nation has.")]


def reading(
    columns: list[str] | None,
    quantity: str | None,
    name: str | None,
    scale: float | None,
    decimal: str | None,
    encoding: str | None,
    layout: Path | None = None,
) -> "ReadOptions":
    if bad := [pair for pair in columns or [] if "=" not in pair]:
        raise InputError(f"--column takes ROLE=NAME, such as year=Jahr, not '{bad[0]}'.")
    return {
        "columns": {
            role.strip(): heading
            for role, _, heading in (pair.partition("=") for pair in columns or [])
        },
        "quantity": {"m": "rate", "mx": "rate", "q": "probability", "qx": "probability"}.get(
            quantity or "", quantity
        ),
        "name": name,
        "scale": scale,
        "decimal": decimal,
        "encoding": encoding,
        "layout": layout,
    }


def warn_of_congo(options: Mapping[str, Any]) -> None:
    """The one name of the UN's that is also the everyday name of another country."""
    names = [options.get("population"), options.get("nation")]
    for option in ("populations", "countries", "informing", "groups", "given"):
        names += [part for text in options.get(option) or () for part in re.split("[=+:]", text)]
    if any(str(name).strip().lower() == "congo" for name in names):
        warn_input(
            "'Congo' is the UN's name for the Republic of the Congo (COG). For the "
            "Democratic Republic, give 'DR Congo' or COD."
        )


def span(text: str | None, option: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"\s*(\d*)\s*[:-]\s*(\d*)\s*", text or ":")
    if not match or (match[1] and match[2] and int(match[1]) > int(match[2])):
        raise InputError(f"{option} takes FIRST:LAST, with the earlier first, not '{text}'.")
    return int(match[1]) if match[1] else None, int(match[2]) if match[2] else None


def year_list(text: str, option: str) -> list[int]:
    years: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{4})\s*(?:[:-]\s*(\d{4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"{option} takes years, such as 1990,2000 or 2020:2022, not '{text}'.")
        years += range(int(match[1]), int(match[2] or match[1]) + 1)
    return years


def what_if(given: list[str] | None, reading: Mapping[str, Any]) -> dict[str, dict[int, float]]:
    from bayesmort.data.side_tables import read_beside, yearly_values

    found: dict[str, dict[int, float]] = {}

    def add(key: str, path: dict[int, float]) -> None:
        earlier = found.setdefault(key, {})
        if twice := [year for year in path if earlier.get(year, path[year]) != path[year]]:
            warn_input(f"--given has two values of {key} for {spans(twice)}. The later is used.")
        earlier.update(path)

    for text in given or []:
        if match := re.fullmatch(r"(.+):\s*(\d{4})\s*=\s*(-?\d*\.?\d+)", text.strip()):
            add(match[1], {int(match[2]): float(match[3])})
            continue
        key, _, file = text.partition("=")
        if not Path(file).expanduser().is_file():
            raise InputError(
                f"--given takes QUANTITY:YEAR=VALUE, such as tfr:2050=1.6, or QUANTITY=FILE for a "
                f"table with the columns year and value. '{text}' is no value, and names no file."
            )
        table = read_beside(partial(yearly_values, name=key.partition(":")[0]), file, reading)
        for sex, path in table.items():
            add(key + f":{sex}" * (sex != "total"), path.dropna().to_dict())
    return found
