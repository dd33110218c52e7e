"""Japan from the bundled figures."""

from bayesmort.data.examples import example_data
from bayesmort.models.fertility import HierarchicalTFR
from bayesmort.models.mortality.tvf.model import TVF
from bayesmort.population import project_population
from bayesmort.projection import Projection
from bayesmort.projection.request import check_request

_UNTIL = 2060


def demo_projections(draws: int, seed: int | None) -> list[Projection]:
    """Women's mortality from Ishii's indices, the TFR under the world hierarchy, and the women."""
    indices = example_data("japan_indices")
    tfr = example_data("world_tfr5").sel(population=["Japan"])
    check_request("mortality", indices, _UNTIL, draws)
    mortality = TVF().fit(indices, seed=seed).project(_UNTIL, draws)
    fertility = HierarchicalTFR().fit(tfr, seed=seed).project(_UNTIL + 5, draws)
    base, asfr = example_data("japan_population").sel(sex=["female"]), example_data("japan_asfr")
    women = project_population(
        base, mortality=mortality, fertility=fertility, asfr=asfr, until=_UNTIL, seed=seed
    )
    return [mortality, fertility, women]
