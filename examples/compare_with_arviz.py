"""Does the pace of the fall in Japanese women's k wander? Two models, compared by ArviZ."""

import arviz as az
import pymc as pm

import bayesmort as bm

indices = bm.example_data("japan_indices")
steady = bm.RandomWalk(drift=pm.StudentT.dist(nu=4, mu=-1.5, sigma=2))
models = {
    "wandering pace": bm.TVF(heavy_tails=False),
    "steady pace": bm.TVF(k=steady, heavy_tails=False),
}
# Both see the same k, S and g, so their likelihoods can be compared year by year.
fits = {name: model.fit(indices, seed=1).to_arviz() for name, model in models.items()}
print(az.compare(fits).to_string())
print(az.summary(fits["steady pace"], var_names="drift").to_string())
