"""Japan from the bundled figures."""

from dataclasses import dataclass

from bayesmort.data.examples import example_data
from bayesmort.inference.fit import settled_seed
from bayesmort.models.fertility import HierarchicalTFR
from bayesmort.models.mortality.life_expectancy import HierarchicalE0
from bayesmort.models.mortality.tvf.ishii2014 import Ishii2014
from bayesmort.models.mortality.tvf.model import TVF
from bayesmort.population.world.estimates import bundled_estimates
from bayesmort.population.world.projection import project_world
from bayesmort.projection import Projection
from bayesmort.projection.request import check_request
from bayesmort.projection.verdict import Convergence, worst_of

_UNTIL, _PAPER_ENDS = 2100, 2060
_JAPAN = ["Japan"]


@dataclass(frozen=True)
class Demo:
    """`paper` is our fit to Ishii's indices, and `printed` the paper's own projection of them."""

    mortality: Projection
    fertility: Projection
    population: Projection
    paper: Projection
    printed: Projection

    @classmethod
    def made(cls, draws: int, seed: int | None) -> "Demo":
        indices, seed = example_data("japan_indices"), settled_seed(seed)
        check_request("mortality", indices, _PAPER_ENDS, draws)
        rates = bundled_estimates().parts["mortality"].sel(population=_JAPAN)
        mortality = HierarchicalE0().fit(rates, seed=seed).project(_UNTIL, draws)
        tfr = example_data("world_tfr").sel(population=_JAPAN)
        fertility = HierarchicalTFR().fit(tfr, seed=seed).project(_UNTIL, draws)
        given = {"mortality": mortality, "fertility": fertility}
        return cls(
            mortality,
            fertility,
            project_world(countries=_JAPAN, until=_UNTIL, draws=draws, seed=seed, **given),  # type: ignore[arg-type]
            TVF().fit(indices, seed=seed).project(_PAPER_ENDS, draws),
            Ishii2014().fit(indices).project(_PAPER_ENDS),
        )

    @property
    def convergence(self) -> Convergence:
        return worst_of([self.population.convergence, self.paper.convergence.of("the indices")])
