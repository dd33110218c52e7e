"""Steps that several commands take: selecting data, choosing a model, fitting and projecting."""

from dataclasses import replace
from functools import partial
from inspect import unwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesmort as bm
from bayesmort.cli.groups import Reading, Selection
from bayesmort.errors import InputError, listing, spans, unknown_name, warn_input
from bayesmort.kinds import kinds_holding

if TYPE_CHECKING:
    import xarray as xr


def selected(data: "xr.Dataset", selection: Selection) -> "xr.Dataset":
    from bayesmort.data.grid import notes_of, with_notes
    from bayesmort.data.places import match_population

    years, populations = selection.years, selection.populations
    if populations:
        names = data["population"].to_numpy().tolist()
        data = data.sel(
            population=list(
                dict.fromkeys(match_population(name, names, "the data") for name in populations)
            )
        )
    (first, last), held = selection.span, data["year"].to_numpy()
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


def mortality_data(sources: list[Path], reading: Reading, selection: Selection) -> "xr.Dataset":
    from bayesmort.data.labels import SEXES, parse_sex

    words = ",".join(selection.sex or []).replace("both", "female,male").replace(",", " ").split()
    if bad := [word for word in words if not parse_sex(word)]:
        raise unknown_name("sex", bad[0], SEXES)
    wanted = [each for each in SEXES if each in map(parse_sex, words)]
    # One named sex also labels data that state none.
    label = wanted[0] if len(wanted) == 1 else None
    data = bm.read_mortality(sources, **reading.options | {"sex": label})
    held = data["sex"].to_numpy().tolist()
    if absent := [each for each in wanted if each not in held]:
        raise InputError(f"The data have no sex {listing(absent)}, only {listing(held)}.")
    return selected(
        data.sel(sex=wanted or [each for each in held if each != "total"] or held), selection
    )


def chosen_model(kind: str, name: str | None, spec: Path | None, **changes: Any) -> Any:
    """The model of --model or --spec, with the options that were given."""
    from bayesmort.inference.specification import updated
    from bayesmort.models.loading import model_from_table, read_toml
    from bayesmort.models.registry import model_named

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


def check_before_fit(
    kind: str, data: "xr.Dataset", until: int, draws: int, given: dict[str, dict[int, float]]
) -> None:
    """Refuse a request, or a what-if, that no fit to these data could meet."""
    import xarray as xr

    from bayesmort.projection.conditioning import paths_of
    from bayesmort.projection.request import check_request

    years = check_request(kind, data, until, draws)
    labels = {"population": data["population"].data, "draw": range(draws), "year": years}
    if "sex" in data.dims:
        labels["sex"] = list({*data["sex"].data, "total"})
    if given:
        paths_of(bm.Projection(kind, xr.Dataset(coords=labels), data), given)


def check_nation_covers(nation: Any, kind: str, data: "xr.Dataset", until: int, draws: int) -> None:
    from bayesmort.projection.periods import covered_years
    from bayesmort.projection.request import check_request

    if check_request(kind, data, until, draws)[-1] > (last := covered_years(nation)[-1]):
        raise InputError(f"The nation is projected through {last}, and --until is {until}.")


def warn_ignored(reason: str, **options: Any) -> None:
    """Name those of the options that were given. They were always accepted, so none is refused."""
    for name, value in options.items():
        if value is not None and value is not False and value not in ([], ()):
            warn_input(f"--{name.replace('_', '-')} is ignored: {reason}.")


def fitted_and_projected(
    model: Any,
    data: "xr.Dataset",
    selection: Selection,
    until: int,
    draws: int,
    seed: int | None,
    given: dict[str, dict[int, float]],
) -> tuple[Any, Any]:
    """A hierarchy's fit to every population, and its projection of the named ones."""
    check_before_fit(model.kind, selected(data, selection), until, draws, given)
    fit = model.fit(selected(data, replace(selection, populations=None)), seed=seed)
    return fit, projected(fit, selection.populations, until, draws, None, given)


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


def is_result(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".nc"


def components(
    population: str, reading: Reading, mortality: Path, fertility: Path, asfr: Path | None
) -> dict[str, Any]:
    """The inputs of a population projection, opened or read, by their parameters' names."""
    from bayesmort.data.side_tables import read_beside
    from bayesmort.data.tables.cells import is_netcdf
    from bayesmort.population.fixed import fixed_input

    def read(component: str, path: Path, **text: Any) -> Any:
        if not path.is_file() or is_netcdf(path):
            return bm.load(path)
        found = fixed_input(path, component, population, **text)
        return unwrap(bm.read_trajectories)(path, **text) if found is path else found

    return {
        "mortality": read_beside(partial(read, "mortality"), mortality, reading.options),
        "fertility": read_beside(partial(read, "fertility"), fertility, reading.options),
        "asfr": read_beside(bm.read_asfr, asfr, reading.options) if asfr else None,
    }


def nation_of(path: Path, name: str | None, draws: int | None) -> tuple[Any, int]:
    """The nation's result, and the number of draws to follow it with."""
    from bayesmort.inference.fit import DEFAULT_DRAWS
    from bayesmort.projection.exchange import opened

    result = opened(path)
    own = result.trajectories.sizes["draw"]
    return result.sel(population=name) if name else result, draws or (
        own if own > 1 else DEFAULT_DRAWS
    )
