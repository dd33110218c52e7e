import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.migration.autoregression import Autoregression
from bayesmort.models.migration.model import SHIPPED
from bayesmort.models.migration.rates import Rates
from support import (
    BRIEF,
    fertility_projection,
    migration_data,
    migration_world,
    mortality_projection,
    true_rates,
)

PERIODS = np.arange(1953, 2019, 5)


@pytest.fixture(scope="module", params=["default", "un"])
def fit(request):
    return bm.HierarchicalMigration(request.param, sampler=BRIEF).fit(migration_world(), seed=1)


def alone(rate, years=PERIODS, size=5e6, until=2100, variant="default"):
    fit = bm.HierarchicalMigration(variant).fit(migration_data(rate, years, size=size), seed=1)
    return fit.project(until, draws=1000)


def test_the_next_period_is_as_uncertain_as_the_shocks_that_made_the_data(fit):
    summary = fit.project(2025, draws=500).summary()
    assert summary["year"].unique().tolist() == [2023]
    width = (summary["upper80"] - summary["lower80"]).mean()
    assert width == pytest.approx(2 * 2 * stats.norm.ppf(0.9), rel=0.2)
    assert not any("tape was not used" in note for note in fit.notes)


def test_a_fit_is_saved_pickled_and_given_to_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    expected = fit.project(2050, draws=20).trajectories
    for again in (bm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.project(2050, draws=20).trajectories.equals(expected)
    pointwise = next(iter(fit.to_arviz()["log_likelihood"].data_vars.values()))
    assert pointwise.size == 2 * 60 * 40 * 13 and np.isfinite(pointwise).all()
    assert fit.model.build(fit.data).free_RVs


def test_a_population_placed_under_a_fit_gets_what_it_had_within_it(fit):
    model = bm.HierarchicalMigration(fit.model.variant, hierarchy=fit)
    placed = model.fit(fit.data.isel(population=[3]), seed=1).project(2030, draws=2000).summary()
    within = fit.project(2030, draws=2000).sel(population="Land 03").summary()
    columns = ["median", "lower80", "upper80"]
    np.testing.assert_allclose(placed[columns], within[columns], atol=0.7)


def test_the_un_likelihood_is_the_integral_over_a_populations_mean():
    data = migration_world(1)
    x = data["rate"].to_numpy()[0] / 200

    def by_hand(phi, variance):
        def joint(mu):
            steps = stats.norm.pdf(x[1:], mu + phi * (x[:-1] - mu), variance**0.5).prod()
            return steps * stats.norm.pdf(mu, 0.01, 0.03)

        return np.log(integrate.quad(joint, -0.3, 0.3, points=[x.mean()])[0])

    def ours(phi, variance):
        p = {"phi": phi, "variance": variance, "world_mean": 0.01, "world_sd": 0.03}
        return Autoregression(Rates.of(data))._log_likelihood(p, NUMPY).item()

    assert ours(0.3, 1e-4) - ours(0.8, 3e-4) == pytest.approx(
        by_hand(0.3, 1e-4) - by_hand(0.8, 3e-4)
    )


def test_neither_a_boom_nor_an_exodus_compounds_and_a_giant_stays_within_the_record():
    boom = alone([60, 50, 80, 40] * 3 + [90, 60], size=2e6).trajectories["migration_rate"]
    assert 2 < np.exp(boom.sum("year") / 200).median() < 6
    exodus = alone([-20, -30, -10, -40] * 3 + [-50, -30], size=5e4).trajectories["migration_rate"]
    assert np.exp(exodus.sum("year") / 200).quantile(0.025) > 0.1
    giant = alone(np.resize([-0.2, -0.4, 0.1], 14), size=1.4e9).trajectories["migration_rate"]
    assert abs(giant).max() < 15


def test_small_populations_are_less_sure_and_tails_are_heavy():
    small, large = (alone([1.0] * 14, size=size, until=2025).summary() for size in (1e5, 1e8))
    width = {level: small[f"upper{level}"] - small[f"lower{level}"] for level in (80, 95)}
    assert width[80].item() > 3 * (large["upper80"] - large["lower80"]).item()
    assert width[95].item() > 2 * width[80].item()  # a normal's ratio is 1.53


@pytest.mark.parametrize("variant", ["default", "un"])
def test_annual_data_are_projected_by_year_from_their_last_value(variant):
    rate = 4 + 2 * np.sin(np.arange(41.0) / 2)
    summary = alone(rate, range(1980, 2021), until=2032, variant=variant).summary()
    assert summary["year"].tolist() == list(range(2021, 2033))
    assert summary["lower80"][0] < rate[-1] < summary["upper80"][0]
    assert 1 < summary["median"].iloc[-1] < 5


def test_shipped_parameters_hold_no_series_and_nothing_after_the_data():
    for shipped in SHIPPED.values():
        for vintage in shipped.vintages:
            result = bm.load(shipped.path(vintage))
            assert result.convergence.converged and "population" not in result.posterior.dims
            assert result.history["migration_rate"].isnull().all() and not result.data
    data = migration_world(2)
    assert bm.backtest(bm.HierarchicalMigration(), data, [2000], draws=50).scores["n"].item() == 8
    with pytest.raises(bm.InputError, match="through 1988, after the origin 1980"):
        bm.backtest(bm.HierarchicalMigration(), data, [1980], draws=50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[["count"]], "as a `rate` per 1,000"),
        (lambda data: data.assign(count=-data["count"]), "differ in sign"),
        (lambda data: data.assign(rate=data["count"]), "beyond 2,000"),
        (lambda data: data.isel(year=[-1]), "Too few years"),
        (lambda data: data.assign_coords(year=data["year"] + 80), "hold projections"),
    ],
)
def test_bad_data_are_refused_by_name(change, message):
    with pytest.raises(bm.InputError, match=message):
        bm.HierarchicalMigration().fit(change(migration_world(2)))


@pytest.mark.slow
def test_the_command_makes_rates_from_counts_and_refuses_to_guess_the_population(tmp_path, capsys):
    table = pd.DataFrame({"country": "Utopia", "year": range(1990, 2021), "net migration": 3000})
    table.to_csv(tmp_path / "alone.csv", index=False)
    table.assign(population=1e6).to_csv(tmp_path / "both.csv", index=False)
    table.drop(columns="net migration").assign(population=2e6).to_csv(
        tmp_path / "p.csv", index=False
    )

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(
                [
                    "migration",
                    *map(str, arguments),
                    "--until=2030",
                    f"--out={tmp_path}/o",
                    "--force",
                ]
            )
        return stop.value.code

    for arguments, rate in (
        ([tmp_path / "both.csv"], 3),
        ([tmp_path / "alone.csv", "--base", tmp_path / "p.csv"], 1.5),
    ):
        assert run(*arguments) == 0
        np.testing.assert_allclose(bm.load(tmp_path / "o").history["migration_rate"], rate)
    assert run(tmp_path / "alone.csv") == 2
    assert "--base" in capsys.readouterr().err


@pytest.mark.parametrize("rate", [8.0, -8.0])
def test_a_population_takes_rates_of_its_own_size_and_leavers_of_its_own_ages(rate):
    years, moves = range(2020, 2041), alone([rate] * 14, until=2040).sel(draw=slice(39))
    base = bm.example_data("japan_population").assign_coords(population=["Utopia"])
    base["count"].loc[{"age": 20}] = 0
    inputs = {
        "mortality": mortality_projection(np.log(true_rates([2020])), years),
        "fertility": fertility_projection(np.linspace(1, 4, 40)[:, None], years),
    }
    paths = bm.project_population(base, migration=moves, until=2040, **inputs).trajectories
    total, net = (paths[name].sel(sex="total")[0] for name in ("total", "net_migration"))
    taken = 2000 * net.sel(year=2033) / total.sel(year=[2033, 2034]).sum("year")
    wanted = moves.trajectories["migration_rate"][0].sel(year=2033)
    # Emigration would fade only under half of the base.
    assert (total.sel(year=2033) > total.sel(year=2020) / 2).all()
    np.testing.assert_allclose(taken, wanted, 2e-3)
    change = (paths["births"] - paths["deaths"] + paths["net_migration"])[..., :-1]
    np.testing.assert_allclose(np.diff(paths["total"]), change, atol=1e-3)
    # Nobody of 22 is there to leave, but people of that age come.
    arrived = paths["count"].sel(sex="total", year=2021, age=22)[0] > 0
    np.testing.assert_array_equal(arrived, net.sel(year=2020) > 0)
