"""How much does the choice of dynamics matter? Japanese women, from Ishii's published indices."""

import bayesmort as bm

indices = bm.example_data("japan_indices")
models = {
    "the paper, deterministic": bm.Ishii2014(),
    "the paper's rules, Bayesian": bm.TVF(k=bm.Curve(), S=bm.Regression(), g=bm.Regression()),
    "a slower long-run shift": bm.TVF(S=bm.LocalTrend(drift=bm.Normal(0.08, 0.02))),
}
for name, model in models.items():
    fit = model.fit(indices, seed=1)
    e0 = fit.project(until=2060, draws=500).summary("e0").iloc[-1]
    print(f"{name}: e0 in 2060 is {e0['median']:.1f} ({e0['lower80']:.1f} to {e0['upper80']:.1f})")
    print(" ", fit.convergence)
