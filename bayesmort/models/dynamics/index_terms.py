"""The parameters of the joint dynamics of some indices, and their priors."""

from collections.abc import Sequence
from itertools import combinations

from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Beta, InverseGamma, Normal, about
from bayesmort.models.dynamics.episode import FADING
from bayesmort.models.dynamics.index_laws import Dynamics, Index

# Scales of variance that make transitory shocks Student's t with four degrees of freedom.
YEAR_WEIGHT = InverseGamma(2, 2)


def index_terms(
    indices: Sequence[Index],
    dynamics: Sequence[Dynamics],
    both_sexes: bool = False,
    pooled: bool = False,
    heavy_tails: bool = False,
    pandemic: bool = False,
) -> Terms:
    """The labels of `year` and `population` are left to whoever has the data."""
    own = [each.priors(index) for each, index in zip(dynamics, indices, strict=True)]
    names = dict.fromkeys(name for priors in own for name in priors)
    terms = {name: Term([priors.get(name) for priors in own], "index") for name in names}
    sizes = [abs(index.unit) for index in indices]
    if "drift_volatility" in terms:
        terms["drift_persistence"] = Term(Beta(27, 3))
    if len(indices) > 1:
        terms["lasting_dependence"] = Term(Normal(0, 1), "pair")
        if "drift_volatility" in terms:
            # Eras of fast improvement tend to be fast at all ages.
            together = [one.trending and other.trending for one, other in combinations(indices, 2)]
            terms["drift_dependence"] = Term(
                [Normal(float(each), 0.7) for each in together], "pair"
            )
        if "transitory" in terms:
            terms["transitory_dependence"] = Term(Normal(0, 1), "pair")
    if heavy_tails and "transitory" in terms:
        terms["year_weight"] = Term(YEAR_WEIGHT, "year")
    if pandemic:
        terms["pandemic_size"] = Term(about(0.05, 0.8), "population" if pooled else None)
        terms["pandemic_persistence"] = Term(FADING)
    if both_sexes:
        terms["gap_swing"] = Term([about(0.005 * size, 0.5) for size in sizes], "index")
        terms["gap_persistence"] = Term(Beta(57, 3))
        terms["gap_volatility"] = Term([about(0.005 * size, 0.7) for size in sizes], "index")
        terms["gap_transitory"] = Term([about(0.005 * size, 0.7) for size in sizes], "index")
    if pooled:
        terms["population_scale"] = Term(about(1, 0.3), "population")
        shares = ["volatility", "drift_volatility", "transitory", "gap_swing"]
        terms |= {f"shared_{name}": Term(Beta(2, 2)) for name in shares if name in terms}
        if "drift" in terms:
            terms["drift_spread"] = Term([about(0.002 * size, 0.5) for size in sizes], "index")
    labels = [index.name for index in indices]
    pairs = [f"{one},{other}" for one, other in combinations(labels, 2)]
    splits = [("volatility", "transitory"), ("gap_volatility", "gap_transitory")]
    return Terms(terms, {"index": labels, "pair": pairs}, splits)
