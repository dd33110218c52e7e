"""Countries, and the regions and groups that are sums of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.data.places import match_population, region_of
from bayesmort.errors import InputError
from bayesmort.population.world.estimates import Estimates

WORLD = "World"
# The UN's codes of its regions, and of the subregions in each.
_REGIONS = {
    ("Africa", 903): {
        "Eastern Africa": 910,
        "Middle Africa": 911,
        "Northern Africa": 912,
        "Southern Africa": 913,
        "Western Africa": 914,
    },
    ("Asia", 935): {
        "Central Asia": 5500,
        "Eastern Asia": 906,
        "Southern Asia": 5501,
        "South-Eastern Asia": 920,
        "Western Asia": 922,
    },
    ("Europe", 908): {
        "Eastern Europe": 923,
        "Northern Europe": 924,
        "Southern Europe": 925,
        "Western Europe": 926,
    },
    ("Latin America and the Caribbean", 904): {
        "Caribbean": 915,
        "Central America": 916,
        "South America": 931,
    },
    ("Northern America", 905): {},
    ("Oceania", 909): {
        "Australia/New Zealand": 927,
        "Melanesia": 928,
        "Micronesia": 954,
        "Polynesia": 957,
    },
}
REGION_NAMES = [name for (region, _), parts in _REGIONS.items() for name in (region, *parts)]


@dataclass(frozen=True)
class Places:
    """The countries come first. `members` (sum, country) says what each later place adds up."""

    names: list[str]
    codes: list[int]
    members: np.ndarray

    @classmethod
    def of(cls, estimates: Estimates, groups: Mapping[str, Sequence[str]]) -> "Places":
        names, codes = estimates.names.tolist(), estimates.codes.tolist()
        sums = _regions(names, codes) if estimates.closed else {}
        for name, countries in groups.items():
            if name in [*names, *REGION_NAMES, WORLD] or not str(name).strip():
                raise InputError(f"A group cannot be called '{name}': choose a name of its own.")
            if isinstance(countries, str) or not len(countries):
                raise InputError(f"The group '{name}' needs a list of countries.")
            inside = [estimates.position(each) for each in countries]
            sums[name, -1] = np.isin(range(len(names)), inside)
        if estimates.closed:
            sums[WORLD, 900] = np.ones(len(names), bool)
        return cls(
            names + [name for name, _ in sums],
            codes + [code for _, code in sums],
            np.array(list(sums.values()), float).reshape(len(sums), len(names)),
        )

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(place, sex or total, ...) from (country, sex, ...)."""
        values = np.concatenate([values, np.tensordot(self.members, values, 1)])
        return np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)

    def position(self, name: str) -> int:
        return self.names.index(match_population(name, self.names, "the world"))


def _regions(names: list[str], codes: list[int]) -> dict[tuple[str, int], np.ndarray]:
    subregions = np.array([region_of(*each) for each in zip(names, codes, strict=True)])
    sums = {}
    for (region, code), parts in _REGIONS.items():
        sums[region, code] = np.isin(subregions, [region, *parts])
        for name, code in parts.items():
            sums[f"{name} (region)" if name in names else name, code] = subregions == name
    return {key: inside for key, inside in sums.items() if inside.any()}
