"""Japan from HMD and UN files to a population fan chart for 2070.

    python examples/japan_population.py DATA_FOLDER

The folder holds hmd/JPN (deaths, exposures, Population.txt), hfd/JPNasfrRR.txt and
wpp2024/tfr5.txt.
"""

import sys
from pathlib import Path

import bayesmort as bm

data = Path(sys.argv[1])

deaths = bm.read_mortality(data / "hmd/JPN").sel(sex=["female", "male"], year=slice(1994, None))
mortality = bm.TVF(shocks=[2011, 2020, 2021, 2022]).fit(deaths, seed=1).project(2070, draws=1000)

tfr = bm.read_fertility(data / "wpp2024/tfr5.txt").sel(population="Japan")
fertility = bm.HierarchicalTFR().fit(tfr, seed=1).project(2070, draws=1000)

population = bm.project_population(
    bm.read_population(data / "hmd/JPN/Population.txt"),
    mortality=mortality,
    fertility=fertility,
    asfr=bm.read_asfr(data / "hfd/JPNasfrRR.txt"),
    migration="ar1",
    until=2070,
    seed=1,
)
print(population)
print(population.sel(sex="total", year=2060).probability("population", below=100e6))
bm.plot_fan(population.sel(sex="total")).savefig("japan_population.png", dpi=150)
