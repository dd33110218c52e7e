"""A model of your own: backtested beside the TVF model, saved, and fed into a population."""

import tempfile

import numpy as np
import pymc as pm
import xarray as xr

import bayesmort as bm


class Decline(bm.Model):
    """Each age keeps its past share of a common decline, which is a random walk with drift."""

    kind = "mortality"

    def pymc_model(self, data: xr.Dataset) -> pm.Model:
        steps = np.log(data["rate"]).mean(["population", "sex", "age"]).diff("year")
        with pm.Model() as model:
            drift, sigma = pm.Normal("drift", -0.015, 0.02), pm.HalfNormal("sigma", 0.05)
            pm.Normal("step", drift, sigma, observed=steps.to_numpy())
        return model

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, years: np.ndarray, rng: np.random.Generator
    ) -> dict[str, xr.DataArray]:
        log_rate = np.log(data["rate"])
        change = log_rate.diff("year").mean("year")
        z = rng.standard_normal((posterior.sizes["draw"], len(years)))
        steps = posterior["drift"] + posterior["sigma"] * xr.DataArray(z, dims=("draw", "year"))
        last = log_rate.isel(year=-1, drop=True)
        return {"log_rate": last + change / change.mean() * steps.cumsum("year")}


# Japanese women's rates, 1970-2010, made from the bundled indices. Use bm.read_mortality for yours.
rates = bm.Ishii2014().fit(bm.example_data("japan_indices")).history[["rate"]]
print(bm.backtest([Decline(), bm.TVF()], rates, origins=[2000], draws=200).scores)

with tempfile.TemporaryDirectory() as folder:
    Decline().fit(rates, seed=1).save(f"{folder}/fit.nc")
    mortality = bm.load_fit(folder).project(2050, draws=200)
print(mortality)

women = bm.project_population(
    bm.example_data("japan_population").sel(sex=["female"]),
    mortality=mortality,
    fertility={2020: 1.33, 2050: 1.4},
    seed=1,
)
print(women.sel(year=2050).summary("total"))
