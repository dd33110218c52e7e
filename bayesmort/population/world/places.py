"""Countries, and the regions and groups that are sums of them."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesmort.data.countries import REGIONS, WORLD_CODE, region_of
from bayesmort.errors import InputError
from bayesmort.population.simulation import Places
from bayesmort.population.world.estimates import Estimates

WORLD = "World"
REGION_NAMES = [name for (region, _), parts in REGIONS.items() for name in (region, *parts)]


def places_of(
    estimates: Estimates, groups: Mapping[str, Sequence[str]], asked: Sequence[str] = ()
) -> Places:
    """Where countries are lacking, regions and the World are there only if they are `asked` for."""
    names, codes = estimates.names.tolist(), estimates.codes.tolist()
    sums = _regions(names, codes)
    for name, countries in groups.items():
        if name in [*names, *REGION_NAMES, WORLD] or not str(name).strip():
            raise InputError(f"A group cannot be called '{name}': choose a name of its own.")
        if isinstance(countries, str) or not len(countries):
            raise InputError(f"The group '{name}' needs a list of countries.")
        inside = [estimates.position(each) for each in countries]
        sums[name, -1] = np.isin(range(len(names)), inside)
    sums[WORLD, WORLD_CODE] = np.ones(len(names), bool)
    if not estimates.closed:
        sums = {key: inside for key, inside in sums.items() if key[0] in (*groups, *asked)}
    members = np.array(list(sums.values()), float).reshape(len(sums), len(names))
    return Places(names + [name for name, _ in sums], members, codes + [code for _, code in sums])


def _regions(names: list[str], codes: list[int]) -> dict[tuple[str, int], np.ndarray]:
    subregions = np.array([region_of(*each) for each in zip(names, codes, strict=True)])
    sums = {}
    for (region, code), parts in REGIONS.items():
        sums[region, code] = np.isin(subregions, [region, *parts])
        for name, code in parts.items():
            sums[f"{name} (region)" if name in names else name, code] = subregions == name
    return {key: inside for key, inside in sums.items() if inside.any()}
