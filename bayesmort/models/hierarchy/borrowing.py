"""The world's parameters, taken from an earlier fit or result."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bayesmort.errors import InputError, listing
from bayesmort.inference.fit import Fit
from bayesmort.inference.settings import Draws
from bayesmort.models.hierarchy.placing import DRAWS_KEPT_A_CHAIN, thinned
from bayesmort.projection import Projection, load


def earlier_result(source: Any, kind: str, variant: str) -> Projection:
    """A fit, a projection or the path of one, if it has a hierarchy of this kind and variant."""
    if isinstance(source, Fit):
        source = source.project(int(source.data["year"][-1]) + 5, draws=1)
    result = source if isinstance(source, Projection) else load(source)
    if result.kind != kind or "variant" not in result.specification or not result.posterior:
        raise InputError(f"The hierarchy must be a {kind} fit or result of bayesmort's own.")
    if (theirs := result.specification["variant"]) != variant:
        raise InputError(f"The hierarchy was fitted with the model '{theirs}', not '{variant}'.")
    return result


def cut_to_the_world(result: Projection, draws: int = DRAWS_KEPT_A_CHAIN) -> Projection:
    """A result with its first population alone, and a thinned posterior of the world's terms."""
    return replace(
        result.sel(population=result.populations[0]),
        posterior=thinned(result.posterior.drop_dims("population", errors="ignore"), draws),
        sample_stats=thinned(result.sample_stats, draws),
    )


def borrowed_run(result: Projection, terms: Iterable[str]) -> Draws:
    """The world's draws, which must hold all these terms."""
    world = result.posterior.drop_dims("population", errors="ignore")
    if lacking := [name for name in terms if name not in world]:
        raise InputError(
            f"The hierarchy has no {listing(lacking)}: it comes from an earlier form of the "
            "model. Fit it again."
        )
    return Draws(world, result.sample_stats, result.convergence, [])


def last_year_seen(result: Projection) -> int:
    """The last year of any data that a result's hierarchy has learnt from."""
    return int(result.details.get("hierarchy_last_year", result.history["year"][-1]))
