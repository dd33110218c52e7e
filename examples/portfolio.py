"""A synthetic book of Japanese women, who die a fifth less often than the nation's."""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

nation = bm.TVF().fit(bm.example_data("japan_indices"), seed=1).project(2060, draws=500)

rate = nation.history["rate"].sel(year=slice(2003, 2010), age=slice(60, 95))
deaths = rate.copy(data=np.random.default_rng(0).poisson(0.8 * 200 * rate) * 1.0)
book = xr.Dataset({"deaths": deaths, "exposure": xr.full_like(rate, 200)})

projection = (
    bm.Portfolio(nation).fit(book.assign_coords(population=["Fund"]), seed=1).project(2060, 500)
)
print(projection)

lives = pd.DataFrame({"age": np.repeat([65, 75, 85], 100), "sex": "female", "amount": 1000})
values = bm.value_lives(projection, lives, interest=0.02)
print(values.quantile([0.5, 0.995], "draw").to_dataframe().round())
bm.export(projection, "tables", "qx", quantiles=[0.005, 0.5], force=True)
