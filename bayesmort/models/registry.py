"""Models by name, and from TOML specifications."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesmort.errors import InputError, unknown_name
from bayesmort.inference.model import Model
from bayesmort.inference.specification import updated
from bayesmort.kinds import kind_named
from bayesmort.models.average import ModelAverage
from bayesmort.models.fertility import HierarchicalTFR
from bayesmort.models.fertility.no_change import NoChange
from bayesmort.models.migration.ar1 import MigrationAR1
from bayesmort.models.migration.model import HierarchicalMigration
from bayesmort.models.mortality.classic.adult import AdultModel
from bayesmort.models.mortality.classic.age_shifting import AgeShifting
from bayesmort.models.mortality.classic.lee_carter import Komatsu, LeeCarter, LeeCarterRotation
from bayesmort.models.mortality.classic.oikawa import Oikawa
from bayesmort.models.mortality.counts.family import (
    M7,
    AgePeriodCohort,
    CairnsBlakeDowd,
    Plat,
    PoissonLeeCarter,
    RenshawHaberman,
)
from bayesmort.models.mortality.life_expectancy import HierarchicalE0
from bayesmort.models.mortality.portfolio import Portfolio
from bayesmort.models.mortality.tvf.ishii2014 import Ishii2014
from bayesmort.models.mortality.tvf.model import TVF
from bayesmort.models.regions import Regional

# The first of each kind is its default.
MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        *(TVF(), Ishii2014(), LeeCarter(), Komatsu(), LeeCarterRotation(), AgeShifting(), Oikawa()),
        *(AdultModel("ph"), AdultModel("hs"), AdultModel("hl"), AdultModel("ld")),
        *(
            PoissonLeeCarter(),
            CairnsBlakeDowd(),
            AgePeriodCohort(),
            RenshawHaberman(),
            M7(),
            Plat(),
        ),
        *(HierarchicalE0(), HierarchicalE0("un")),
        *(HierarchicalTFR(), HierarchicalTFR("un2010"), HierarchicalTFR("un2019"), NoChange()),
        *(HierarchicalMigration(), HierarchicalMigration("un"), MigrationAR1()),
    )
}
# These are made of other models or results, which decide their kind.
_COMPOSED = {"average": ModelAverage, "regional": Regional, "portfolio": Portfolio}


def model_named(name: str | None, kind: str | None = None) -> Model:
    choices = {key: m for key, m in MODELS.items() if kind in (None, kind_named(m.kind).component)}
    if name is None or (name == "default" and kind):
        return next(iter(choices.values()))
    if f"{kind}-{name}" in choices:
        return choices[f"{kind}-{name}"]
    if not isinstance(name, str) or name.lower() not in choices:
        raise unknown_name(f"{kind or ''} model".strip(), name, choices)
    return choices[name.lower()]


def model_from_table(table: Mapping[str, Any], kind: str | None = None) -> Model:
    if "model" not in table and kind is None:
        raise InputError('a specification must name its model, such as model = "tvf".')
    name, settings = table.get("model"), {k: v for k, v in table.items() if k != "model"}
    if not isinstance(name, str) or name not in _COMPOSED:
        return updated(model_named(name, kind), settings)
    model = updated(_COMPOSED[name], settings)
    if kind not in (None, kind_named(model.kind).component):
        raise InputError(f"This '{name}' is a model of {model.kind}, not of {kind}.")
    return model


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None


def read_spec(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """The model that a TOML file, or a projection's `specification`, describes.

    >>> read_spec({"model": "lc", "components": 2}).components
    2
    """
    return model_from_table(source if isinstance(source, Mapping) else read_toml(source))
