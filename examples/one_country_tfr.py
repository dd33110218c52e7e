"""One population's TFR under the world hierarchy, and when it may fall below replacement."""

import bayesmort as bm

kenya = bm.example_data("world_tfr5").sel(population="Kenya")  # or bm.read_fertility("own.csv")
projection = bm.HierarchicalTFR().fit(kenya, seed=1).project(until=2100)

print(bm.variants(projection).round(2).to_string(index=False))
print(projection.timing("tfr", below=2.1))
bm.plot_fan(projection).savefig("kenya_tfr.png")
