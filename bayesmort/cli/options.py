"""Options that several commands share, and their conversion to arguments."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesmort.errors import InputError, listing, spans, unknown_name
from bayesmort.kinds import kinds_holding

if TYPE_CHECKING:
    import xarray as xr

    from bayesmort.data.table import ReadOptions

Sources = Annotated[list[Path], Argument(metavar="FILE_OR_FOLDER...", help="The data.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the result.")]
Until = Annotated[int, Option(metavar="YEAR", help="The last year to project.")]
Years = Annotated[
    str | None, Option(metavar="FIRST:LAST", help="The years to use, such as 1970:2010 or :2000.")
]
Sex = Annotated[
    list[str] | None,
    Option(help="female, male or total; may be repeated. Default: female and male."),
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
SamplerDraws = Annotated[int | None, Option(help="The sampler's draws in each chain.")]
TargetAccept = Annotated[
    float | None, Option(help="Nearer 1, such as 0.95, the sampler takes smaller steps.")
]
Backend = Annotated[str | None, Option(help="The route to NUTS: tape (default), nutpie or pymc.")]
Quiet = Annotated[bool, Option("--quiet", help="Print nothing but errors and warnings.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier result in the folder.")]
Workers = Annotated[
    int | None, Option(help="Local processes for independent fits. Default: one a core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run independent fits on this Dask cluster.")
]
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

Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=NAME", help="Map a column, such as year=Jahr."),
]
Quantity = Annotated[
    str | None, Option(help="What unnamed figures are, such as rate (m) or probability (q).")
]
Name = Annotated[str | None, Option(help="A name for the population.")]
Scale = Annotated[
    float | None, Option(help="A factor for the figures, such as 0.001 for rates per 1,000.")
]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(help="The text encoding, such as cp1250.")]


def reading(
    columns: list[str] | None,
    quantity: str | None,
    name: str | None,
    scale: float | None,
    decimal: str | None,
    encoding: str | None,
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
    }


def sampling(draws: int | None, target_accept: float | None, backend: str | None) -> dict[str, Any]:
    """The sampler's settings that were given."""
    given = {"draws": draws, "target_accept": target_accept, "backend": backend}
    return {name: value for name, value in given.items() if value is not None}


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


def selected(data: "xr.Dataset", years: str | None, populations: list[str] | None) -> "xr.Dataset":
    from bayesmort.data.grid import notes_of, with_notes
    from bayesmort.data.places import match_population

    if populations:
        names = data["population"].to_numpy().tolist()
        data = data.sel(
            population=list(
                dict.fromkeys(match_population(name, names, "the data") for name in populations)
            )
        )
    (first, last), held = span(years, "--years"), data["year"].to_numpy()
    chosen = data.sel(year=slice(first, last))
    if not chosen.sizes["year"]:
        raise InputError(
            f"--years {years} leaves nothing: the data run from {held[0]} to {held[-1]}."
        )
    periods = any(kind.periods for kind in kinds_holding(data.data_vars))
    if (first or held[0]) < held[0] - 4 or (last or held[-1]) > held[-1] + 2 * periods:
        note = (
            f"--years {years} reaches beyond the data, which cover "
            f"{spans(range(held[0], held[-1] + 1))}."
        )
        chosen = with_notes(chosen, [*notes_of(data), note])
    return chosen


def mortality_data(
    sources: list[Path],
    options: "ReadOptions",
    sex: list[str] | None,
    years: str | None,
    populations: list[str] | None,
) -> "xr.Dataset":
    from bayesmort.data.labels import SEXES, parse_sex
    from bayesmort.data.mortality import read_mortality

    words = ",".join(sex or []).replace("both", "female,male").replace(",", " ").split()
    if bad := [word for word in words if not parse_sex(word)]:
        raise unknown_name("sex", bad[0], SEXES)
    wanted = [each for each in SEXES if each in map(parse_sex, words)]
    # One named sex also labels data that state none.
    data = read_mortality(sources, **options | {"sex": wanted[0] if len(wanted) == 1 else None})
    held = data["sex"].to_numpy().tolist()
    if absent := [each for each in wanted if each not in held]:
        raise InputError(f"The data have no sex {listing(absent)}, only {listing(held)}.")
    return selected(
        data.sel(sex=wanted or [each for each in held if each != "total"] or held),
        years,
        populations,
    )


def chosen_model(kind: str, name: str | None, spec: Path | None, **changes: Any) -> Any:
    """The model of --model or --spec, with the options that were given."""
    from bayesmort.inference.specification import updated
    from bayesmort.models.registry import model_from_table, model_named, read_toml

    table = read_toml(spec) if spec else {}
    if (
        name
        and "model" in table
        and name != table["model"]
        and model_named(name, kind) is not model_named(table["model"], kind)
    ):
        raise InputError(f"--model says '{name}' but {spec} says '{table['model']}'.")
    model = model_from_table({"model": name, **table}, kind)
    changes = {key: value for key, value in changes.items() if value is not None}
    if "window" in table or (changes.get("window") == "none" and not hasattr(model, "window")):
        changes.pop("window", None)
    if alien := [key for key in changes if not hasattr(model, key)]:
        raise InputError(
            f"--{alien[0].replace('_', '-')} does not apply to the model '{model.name}'."
        )
    return updated(model, changes)


def needs_the_e0_model(data: "xr.Dataset", window: int | None) -> bool:
    """Whether the figures by age, in the last `window` years, are too coarse for other models."""
    from bayesmort.data.life_expectancy import is_coarse, years_with
    from bayesmort.models.mortality.base import LEAST_YEARS

    years = years_with(data, "rate", "deaths")
    recent = years[years > years[-1] - window] if window and len(years) else years
    return is_coarse(data) and len(recent) < LEAST_YEARS


def noting_the_e0_model(data: "xr.Dataset") -> "xr.Dataset":
    from bayesmort.data.grid import notes_of, with_notes

    note = "These data have no annual figures by age, so the model 'e0' was chosen."
    return with_notes(data, [*notes_of(data), note])


def fitted_and_projected(
    model: Any,
    data: "xr.Dataset",
    years: str | None,
    populations: list[str] | None,
    until: int,
    draws: int,
    seed: int | None,
    given: list[str] | None = None,
) -> tuple[Any, Any]:
    """A hierarchy's fit to every population, and its projection of the named ones."""
    from bayesmort.projection.request import check_request

    check_request(model.kind, selected(data, years, populations), until, draws)
    wanted = what_if(given)
    fit = model.fit(selected(data, years, None), seed=seed)
    return fit, projected(fit, populations, until, draws, None, wanted)


def projected(
    fit: Any,
    populations: list[str] | None,
    until: int,
    draws: int,
    seed: int | None,
    given: dict[str, dict[int, float]],
) -> Any:
    """The named populations, or all. A what-if that names nobody is about the one that is named."""
    from bayesmort.data.labels import SEXES
    from bayesmort.data.places import match_population

    if not populations:
        return fit.project(until, draws, seed, given=given)
    held = fit.history["population"].to_numpy().tolist()
    names = list(dict.fromkeys(match_population(name, held, "the fit") for name in populations))
    given = {
        f"{key}:{names[0]}"
        if len(names) == 1 and set(key.split(":")[1:]) <= set(SEXES)
        else key: path
        for key, path in given.items()
    }
    return fit._only(names).project(until, draws, seed, given=given).sel(population=names)


def what_if(given: list[str] | None) -> dict[str, dict[int, float]]:
    from bayesmort.data.table import yearly_values

    found: dict[str, dict[int, float]] = {}
    for text in given or []:
        if match := re.fullmatch(r"(.+):\s*(\d{4})\s*=\s*(-?\d*\.?\d+)", text.strip()):
            found.setdefault(match[1], {})[int(match[2])] = float(match[3])
            continue
        key, _, file = text.partition("=")
        if (table := yearly_values(file, key.partition(":")[0]) if file else None) is None:
            raise InputError(
                f"--given takes QUANTITY:YEAR=VALUE, such as tfr:2050=1.6, or QUANTITY=FILE for a "
                f"table with the columns year and value, not '{text}'."
            )
        for sex, path in table.items():
            found.setdefault(key + f":{sex}" * (sex != "total"), {}).update(path.dropna().to_dict())
    return found


def nation_of(path: Path, name: str | None, draws: int | None) -> tuple[Any, int]:
    """The nation's result, and the number of draws to follow it with."""
    from bayesmort.inference.fit import DEFAULT_DRAWS
    from bayesmort.projection.exchange import opened

    result = opened(path)
    own = result.trajectories.sizes["draw"]
    return result.sel(population=name) if name else result, draws or (
        own if own > 1 else DEFAULT_DRAWS
    )


def where_to_run(workers: int | None, scheduler: str | None) -> int | str | None:
    if workers is not None and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    return scheduler or workers
