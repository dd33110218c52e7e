"""What a user gives for mortality and fertility, as results that are matched to the places."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.places import country_code, match_population, same_place
from bayesmort.demography.counts import counts_of, observed_history, recent_years
from bayesmort.errors import InputError
from bayesmort.kinds import kind_named
from bayesmort.notes import Code, coded
from bayesmort.population.sources import Source
from bayesmort.projection import Projection
from bayesmort.projection.exchange import as_projection, opened
from bayesmort.projection.fertility import age_patterns, single_age_rates
from bayesmort.projection.periods import period_length

# Added to the name of a region that is called as its nation is.
NAMESAKE = " (region)"
_DRAWS_TO_TELL, _LEAST_CORRELATION = 50, 0.3


def whose(places: list[str], names: list[str], within: str, nation: str = "") -> list[str]:
    """Each place's own series or, for one that is no country, the only one or the `nation`'s."""
    held, nations = set(names), nation and same_place(nation, names)

    def of(place: str) -> str:
        own = place if place in held else same_place(place.removesuffix(NAMESAKE), names)
        if found := own or nations:
            return found
        if len(names) == 1 and country_code(names[0]) and not country_code(place):
            return names[0]
        return match_population(place, names, within)  # which explains the refusal

    return [of(place) for place in places]


def borrowing_notes(what: str, places: list[str], lenders: list[str]) -> list[str]:
    pairs = zip(places, lenders, strict=True)
    others = dict.fromkeys(lender for place, lender in pairs if not same_place(place, [lender]))
    return [f"A place without its own {what} takes that of {lender}." for lender in others]


def lenders_of(source: Source) -> list[str]:
    return np.array(source.result.populations)[source.rows].tolist()


def _source(result: Any, component: str, places: list[str], nation: str) -> Source:
    if not isinstance(result, Projection) or kind_named(result.kind).component != component:
        raise InputError(
            f"`{component}` must be a {component} projection, not a "
            f"{getattr(result, 'kind', type(result).__name__)}."
        )
    if "is_nation" in result.data.coords and not result.data["is_nation"].any():
        nation = ""  # a series of that name is a region's
    names = whose(places, result.populations, f"the {component} result", nation)
    used, rows = np.unique(names, return_inverse=True)
    return Source(result.sel(population=used), rows, np.arange(len(places)))


def mortality_source(given: Any, places: list[str], nation: str = "") -> Source:
    given = opened(given)
    if isinstance(given, xr.Dataset):
        data = recent_years(given, None)[0]
        names = whose(places, data["population"].data.tolist(), "the mortality data", nation)
        data = data.sel(population=np.unique(names))
        history = observed_history(counts_of(data))
        log_rate = xr.apply_ufunc(np.log, history["rate"].clip(1e-12)).rename("log_rate")
        given = as_projection("mortality", log_rate, history, data=data)
    return _source(given, "mortality", places, nation)


def fertility_source(
    given: Any, places: list[str], asfr: xr.Dataset | None, nation: str = ""
) -> Source:
    given = opened(given)
    if isinstance(given, xr.Dataset) and "tfr" in given:
        given = as_projection("fertility", with_dimensions(given, ("population", "year"))["tfr"])
    elif isinstance(given, xr.Dataset) and (tfr := _observed_tfr(asfr, places, nation)) is not None:
        given = as_projection("fertility", tfr)
    source = _source(given, "fertility", places, nation)
    result = source.result
    if result.specification.get("model") == "observed":
        result = replace(result, trajectories=result.trajectories.dropna("year", how="all"))
    elif "tfr" not in result.history and period_length(result) == 1:
        # Imported trajectories bring no history, so the age-specific rates supply the bridge.
        first_places = [places[at] for at in np.unique(source.rows, return_index=True)[1]]
        if (tfr := _observed_tfr(asfr, first_places, nation)) is not None:
            history = tfr.assign_coords(population=result.populations).to_dataset()
            result = replace(result, history=history)
    return source._replace(result=result)


def _asfr_names(asfr: xr.Dataset, places: list[str], nation: str) -> list[str]:
    names = with_dimensions(asfr, ("population", "year", "age"))["population"].data.tolist()
    return whose(places, names, "the age-specific fertility", nation)


def _observed_tfr(asfr: xr.Dataset | None, places: list[str], nation: str) -> xr.DataArray | None:
    if asfr is None or coded(notes_of(asfr), Code.SHARES_ONLY):
        return None
    names = _asfr_names(asfr, places, nation)
    sums = {name: single_age_rates(asfr, name).sum("age") for name in set(names)}
    tfr = xr.concat([sums[name] for name in names], "population", join="outer")
    return tfr.assign_coords(population=places).rename("tfr")


def birth_patterns(
    fertility: Source,
    places: list[str],
    asfr: xr.Dataset | None,
    years: np.ndarray,
    mean_age_trend: bool,
    nation: str = "",
) -> tuple[np.ndarray, list[str]]:
    """Shares of the TFR (place, year, age), and notes on where they come from."""
    if asfr is None:
        pattern, note = age_patterns(fertility.result, None, years, mean_age_trend)
        return pattern[None], [note]
    names, found = _asfr_names(asfr, places, nation), {}
    for name in dict.fromkeys(names):
        if fertility.result.specification.get("model") == "observed":
            rates = single_age_rates(asfr, name).sel(year=years, method="nearest")
            shares = (rates / rates.sum("age")).to_numpy()
            found[name] = shares, "Births follow each year's observed age pattern."
        else:
            found[name] = age_patterns(fertility.result, asfr, years, mean_age_trend, name)
    notes = borrowing_notes("age pattern of births", places, names)
    notes += [note for _, note in found.values()]
    return np.array([found[name][0] for name in (names if len(found) > 1 else found)]), notes


def pairing_notes(mortality: Projection, sexes: list[str]) -> list[str]:
    """Draws that were stored by an earlier release, or imported, may be independent by sex."""
    if len(sexes) < 2 or "e0" not in mortality.trajectories:
        return []
    last = mortality.trajectories["e0"].isel(population=0, year=-1).sel(sex=sexes[:2])
    if last.sizes["draw"] < _DRAWS_TO_TELL or not (last.std("draw") > 0).all():
        return []
    if (correlation := np.corrcoef(last.transpose("sex", "draw"))[0, 1]) > _LEAST_CORRELATION:
        return []
    return [
        f"Women's and men's mortality draws hardly move together (correlation {correlation:.2f}), "
        "as real ones do. Intervals for the old and for totals are then too narrow."
    ]
