"""StMoMo's six models on a synthetic pension fund of 20,000 men, and a fit of one of them."""

from pathlib import Path

import bayesmort as bm

fund = bm.read_mortality(Path(__file__).with_name("pension.csv"))
family = [bm.PoissonLeeCarter, bm.CairnsBlakeDowd, bm.AgePeriodCohort]
for model in (*family, bm.RenshawHaberman, bm.M7, bm.Plat):
    best = model(ages=(55, 95), likelihood="binomial").maximum_likelihood(fund, clip=3)
    print(f"{model.name}: AIC {best['aic'].item():.1f}")

fit = bm.Plat(ages=(55, 95), likelihood="binomial").fit(fund, seed=1)
print(fit.convergence)
print(fit.predictive_check().round(2).to_string())
bm.write_result(fit.project(2050, draws=250), "plat", force=True)  # with residuals and cohorts
