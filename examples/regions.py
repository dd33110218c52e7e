"""Five synthetic regions around Japan's TFR, of which the last is small."""

import numpy as np
import xarray as xr

import bayesmort as bm

japan = bm.example_data("world_tfr").sel(population="Japan", drop=True)
nation = bm.HierarchicalTFR().fit(japan.expand_dims(population=["Japan"]), seed=1).project(2050)

names = {"population": ["Capital", "Coast", "Hills", "Plain", "Island"]}
level, noise = (xr.DataArray(v, names) for v in ([0.8, 1, 1.1, 1.05, 1.3], [0.01] * 4 + [0.08]))
chance = xr.DataArray(np.random.default_rng(0).normal(size=(5, 25)), dims=("population", "year"))
regions = japan.isel(year=slice(-25, None)) * level * np.exp(noise * chance)

projection = bm.Regional(nation).fit(regions, seed=1).project(2050)
print(projection.convergence)
print(projection.sel(year=2050).summary("tfr").round(2).to_string())
