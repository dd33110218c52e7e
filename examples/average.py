"""Our dynamics and the paper's rules, weighted by how each would have forecast 2001-2010."""

import bayesmort as bm

papers = bm.TVF(k=bm.Curve(), S=bm.Regression(), g=bm.Regression())
model = bm.ModelAverage([bm.TVF(), papers], held_out=[10])
fit = model.fit(bm.example_data("japan_indices"), seed=1)
print(fit.weights, fit.convergence)
print(fit.project(2060, draws=500).sel(year=2060).summary("e0").round(1).to_string())
