from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli.groups import Output, Parallel, Sampling
from bayesmort.cli.printing import finish
from bayesmort.errors import InputError

Result = Annotated[
    list[Path] | None,
    Option(metavar="DIR", help="A result to use for the countries that it has; may be repeated."),
]


def run(
    *,
    until: o.Until,
    folder: Annotated[
        Path | None,
        Argument(metavar="[WPP_FOLDER]", help="A UN revision. Default: coarse bundled figures."),
    ] = None,
    countries: Annotated[
        list[str] | None,
        Option("--country", help="A place to report in full, and by age; may be repeated."),
    ] = None,
    groups: Annotated[
        list[str] | None,
        Option("--group", metavar="NAME=A+B", help="A sum of countries; may be repeated."),
    ] = None,
    step: Annotated[int, Option(help="1 for single years and ages, or 5 for groups of five.")] = 5,
    years: o.Years = None,
    uncertain_base: o.UncertainBase = False,
    fertility: Result = None,
    mortality: Result = None,
    migration: Result = None,
    fits: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where fits are kept and found again. Default: OUT/fits."),
    ] = None,
    draws: o.Draws = 1000,
    seed: o.Seed = None,
    parallel: Parallel,
    sampling: Sampling,
    output: Output,
) -> None:
    """Project the population of every country, of regions and of the world.

    Repeat an interrupted command to resume it: finished fits are not made again.
    """
    from bayesmort.population.world.projection import estimates_of

    output.check()
    (first, last), sums = o.span(years, "--years"), _groups(groups or [])
    with output.progress():
        world = bm.project_world(
            # Unlike `base_year`, the last of --years need not be a year with a count.
            estimates_of(folder).between(first, last) if last else folder,
            until=until,
            countries=countries or (),
            groups=sums,
            fertility=fertility,
            mortality=mortality,
            migration=migration,
            first_year=first,
            uncertain_base=uncertain_base,
            draws=draws,
            seed=seed,
            fits=fits or output.out / "fits",
            workers=parallel.where,
            step=step,
            sampler=sampling.settings,
        )
        asked = ["World"] if "World" in world.populations else world.populations
        asked = world.quantity("count")["population"].data.tolist() if countries else asked
        finish(world, output, shown=asked)


def _groups(given: list[str]) -> dict[str, list[str]]:
    groups = {}
    for text in given:
        name, _, members = (part.strip() for part in text.partition("="))
        if not members or name in groups:
            raise InputError(
                f"--group takes a new name and its countries, such as Benelux=BEL+NLD+LUX, not "
                f"'{text}'."
            )
        groups[name] = [each.strip() for each in members.split("+")]
    return groups
