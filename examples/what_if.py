"""What if Japan's TFR is 1.6 in 2050? Its population, beside the one that we expect."""

import bayesmort as bm

fit = bm.HierarchicalTFR().fit(bm.example_data("world_tfr").sel(population="Japan"), seed=1)
futures = {
    "expected": fit.project(2070, draws=250),
    "recovery": fit.project(2070, draws=250, given={"tfr": {2050: 1.6}}),
}
print(futures["recovery"].notes[0])

base, e0 = bm.example_data("japan_population"), {2020: 84.7, 2070: 91.0}
people = {
    name: bm.project_population(base, mortality=e0, fertility=tfr, until=2070)
    for name, tfr in futures.items()
}
print(bm.compare(people))
bm.write_result(bm.compare(people), "what_if", force=True)
