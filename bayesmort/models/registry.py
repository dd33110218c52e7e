"""Models by name, and from specifications."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.inference.model import Model
from bayesmort.inference.specification import in_memory, is_foreign, updated
from bayesmort.kinds import kind_named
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
# These are made of results, which decide their kind.
COMPOSED: dict[str, type[Model]] = {"regional": Regional, "portfolio": Portfolio}


def model_named(name: str | None, kind: str | None = None) -> Model:
    choices = {key: m for key, m in MODELS.items() if kind in (None, kind_named(m.kind).component)}
    if name is None or (name == "default" and kind):
        return next(iter(choices.values()))
    if f"{kind}-{name}" in choices:
        return choices[f"{kind}-{name}"]
    if not isinstance(name, str) or name.lower() not in choices:
        raise unknown_name(f"{kind or ''} model".strip(), name, choices)
    return choices[name.lower()]


def described_model(
    table: Mapping[str, Any], composed: Mapping[str, type[Model]], given: Sequence[Any] = ()
) -> Model:
    """The model of a specification. `composed` adds to the models that are made of others.

    A specification that names a `class`, or could not record a setting, needs the user's own
    class or model: one of `given`, or else a subclass of `Model` that this process has defined.
    """
    if "model" not in table:
        raise InputError('a specification must name its model, such as model = "tvf".')
    name, composed = table.get("model"), COMPOSED | dict(composed)
    settings = {key: value for key, value in table.items() if key not in ("model", "class")}
    if isinstance(members := settings.get("models"), list):
        settings["models"] = [
            described_model(each, composed, given) if _needs_the_user(each) else each
            for each in members
        ]
    elif found := _given_model(table, given):
        return found
    if lacking := in_memory(settings):
        raise InputError(
            f"The model '{name}' has a setting that no file can hold ({listing(lacking)}). Pass "
            "the model itself, as in bm.load_fit(path, models=[model])."
        )
    if "class" not in table:
        is_composed = isinstance(name, str) and name in composed
        return updated(composed[str(name)] if is_composed else model_named(name), settings)
    own = _own_class(table["class"], given)
    try:
        return updated(own, settings)
    except (InputError, NameError) as error:  # the second, for a type that is not imported
        raise InputError(
            f"{own.__name__} cannot be made from the saved settings: {error} Pass the model "
            "itself, as in bm.load_fit(path, models=[model])."
        ) from None


def _needs_the_user(table: Any) -> bool:
    if not isinstance(table, Mapping):
        return False
    members = table.get("models", ())
    return "class" in table or bool(in_memory(table)) or any(map(_needs_the_user, members))


def _given_model(table: Mapping[str, Any], given: Sequence[Any]) -> Model | None:
    """The one of these models that has the table's settings, with the table's sampler."""
    differing = []
    for model in (each for each in given if isinstance(each, Model)):
        own = model._specification()
        if all(own.get(key) == table.get(key) for key in ("model", "class")):
            differing = [key for key in table if key != "sampler" and own.get(key) != table[key]]
            if not differing:
                return updated(model, {"sampler": table["sampler"]})
    if differing and in_memory(table):
        raise InputError(
            f"The model '{table['model']}' that was passed differs from the saved one in "
            f"{listing(differing)}."
        )
    return None


def _own_class(name: Any, given: Sequence[Any]) -> type[Model]:
    """Nothing is imported: a file's text only chooses among classes that exist already."""
    passed = {each if isinstance(each, type) else type(each) for each in given}
    defined = {each for each in _subclasses(Model) if is_foreign(each) and each.__name__ == name}
    # A notebook that runs a cell again leaves the earlier class behind, without its name.
    current = {
        each
        for each in defined
        if getattr(sys.modules.get(each.__module__), "__dict__", {}).get(name) is each
    }
    found = (defined & passed) or current or defined
    if len(found) != 1:
        fault = "several classes of that name are" if found else "no such subclass of bm.Model is"
        raise InputError(
            f"This needs the class {name}, which is not one of bayesmort's, and {fault} defined. "
            f"In Python, define or import it and pass it: bm.load_fit(path, models=[{name}]). "
            "Its projections open without it, with bm.load."
        )
    return found.pop()


def _subclasses(parent: type[Model]) -> Iterator[type[Model]]:
    for each in parent.__subclasses__():
        yield each
        yield from _subclasses(each)
