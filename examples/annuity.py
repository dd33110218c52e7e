"""The value of a pension from 65, with its 99.5% quantile, for Japanese women."""

import bayesmort as bm

projection = bm.TVF().fit(bm.example_data("japan_indices"), seed=1).project(until=2060)

value = bm.annuity(projection, age=65, interest=0.02, year=2011)
cohort = bm.cohort_life_table(projection, age=65, year=2011)["e"].sel(age=65)
print(f"Annuity due: mean {value.mean():.2f}, 99.5% quantile {value.quantile(0.995):.2f}")
print(f"Cohort life expectancy at 65: median {cohort.median():.1f}")
