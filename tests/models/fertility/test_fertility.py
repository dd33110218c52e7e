import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.likelihoods import fertility_decline as kernel
from bayesmort.models.fertility.decline import CURVE, decrement, error_parameters
from bayesmort.models.fertility.hierarchy import SHIPPED, bundled_world
from bayesmort.models.fertility.recovery import Recovery, maximum_likelihood
from bayesmort.models.fertility.series import Series
from bayesmort.models.fertility.trajectories import _truncated_normal
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.hierarchy.shocks import shock_correlation
from support import BRIEF, REFERENCE, ROOT


@pytest.fixture(scope="module")
def un2019(wpp2019):
    return bm.HierarchicalTFR("un2019").fit(wpp2019, seed=1)


def test_phases_are_bayestfrs(wpp2019):
    theirs = (
        pd.read_csv(REFERENCE / "bayestfr/phases_wpp2019.csv", index_col="code")
        .loc[wpp2019["code"]]
        .fillna(0)
    )
    series, years = Series.of(wpp2019, un_phases=True), np.append(wpp2019["year"], 0)
    assert len(theirs) == 201
    np.testing.assert_array_equal(
        theirs[["phase2_start", "phase3_start"]].T, years[[series.decline, series.recovery]]
    )


@pytest.mark.slow
def test_un2019_converges_to_bayestfrs_projection(un2019, wpp2019):
    assert un2019.convergence.converged
    ours = un2019.project(2100, draws=1000).summary("tfr")
    ours["code"] = ours["population"].map(wpp2019["code"].to_series())
    both = ours.merge(
        pd.read_csv(REFERENCE / "bayestfr/projection_wpp2019.csv"), on=["code", "year"]
    )
    for year in (2048, 2098):
        rows = both[both["year"] == year]
        assert len(rows) == 201 and (rows["median_x"] - rows["median_y"]).abs().mean() <= 0.04
        assert (
            abs(
                (
                    (rows["upper80_x"] - rows["lower80_x"])
                    / (rows["upper80_y"] - rows["lower80_y"])
                ).median()
                - 1
            )
            <= 0.07
        )


@pytest.mark.slow
def test_un2019_has_bayestfrs_world_parameters(un2019):
    p = un2019.posterior
    ours = {
        "psi": p["psi_squared"] ** 0.5,
        "sd_eps_tau": p["start_variance"] ** 0.5,
        "mean_eps_tau": p["start_mean"],
    }
    ours |= {"a_sd": p["a"], "b_sd": p["b"], "const_sd": p["c"], "S_sd": p["S"]}
    for name, row in (
        pd.read_csv(REFERENCE / "bayestfr/world_parameters_wpp2019.csv", index_col=0)
        .query("ess > 100")
        .iterrows()
    ):
        assert (
            abs(ours.get(name, p.get(name.replace(".", "_"))).mean() - row["mean"]) < row["sd"]
        ), name


def test_un2019s_level_is_integrated_out_as_by_quadrature():
    f = np.array([1.3, 1.4, 1.55, 1.5, 1.62])
    data = bm.read_fertility(pd.DataFrame({"year": range(1998, 2019, 5), "tfr": f}))
    recovery = Recovery(Series.of(data, un_phases=True), "un2019", {}, [])
    levels, differences = np.linspace(0, 5, 100_001), []
    for mu, spread, sd, rho in [(1.8, 0.2, 0.1, 0.6), (0.1, 0.3, 0.4, 0.9), (1.2, 0.05, 0.07, 0.8)]:
        p = {"mu": np.array(mu), "sigma_mu": np.array(spread), "sigma_eps": np.array(sd)}
        centre, deviation, found = recovery._level_given_rho(p, np.array([rho]), NUMPY)
        expected = levels[:, None] + rho * (f[1:-1] - levels[:, None])
        joint = stats.norm(expected, sd).pdf(f[2:]).prod(axis=1)
        joint *= stats.truncnorm(-mu / spread, np.inf, mu, spread).pdf(levels)
        differences.append(found.item() - np.log(np.trapezoid(joint, levels)))
        level = stats.truncnorm(-centre / deviation, np.inf, centre, deviation)
        assert level.mean() == pytest.approx(np.average(levels, weights=joint), abs=1e-4)
    np.testing.assert_allclose(differences, 1.5 * np.log(2 * np.pi), atol=1e-5)


def test_un2010_phase_three(data_folder):
    series = Series.of(bm.read_fertility(data_folder / "wpp2010/tfr.txt"), un_phases=True)
    assert (series.recovery >= 0).sum() == 21
    assert maximum_likelihood(series) == pytest.approx((0.8859, 0.101, 55), abs=5e-4)


@pytest.mark.slow
def test_un2010_follows_the_closed_form_of_its_ar1():
    fit = bm.HierarchicalTFR("un2010", sampler=BRIEF).fit(bm.example_data("world_tfr5"), seed=1)
    projection = fit.project(2100, draws=250)
    rho, sd = (projection.details[name].item() for name in ("rho", "sigma_eps"))
    expected = 2.1 + rho**16 * (fit.data["tfr"].sel(year=2018, drop=True) - 2.1)
    error = projection.trajectories["tfr"].sel(year=2098) - expected
    error = error.where(projection.details["phase3_start"].notnull())
    assert error.mean().item() == pytest.approx(0, abs=0.02)
    assert error.std().item() == pytest.approx(sd * np.sqrt((1 - rho**32) / (1 - rho**2)), rel=0.05)


def test_the_decrement_reaches_a_tenth_and_nine_tenths_of_the_pace_where_the_paper_says():
    fall = decrement(np.array([7.0, 6.0, 2.5, 1.5, 0.9]), 1.0, 1.0, 1.0, 1.5, 7.0)
    np.testing.assert_allclose(fall, [0.1, 0.9, 0.9, 0.1, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:scipy")  # its unused skewness
@pytest.mark.parametrize(
    "mean, sd, highest", [(0.6, 0.3, 1), (0.1, 0.05, np.inf), (0.1, 1e-4, np.inf), (7, 1e-3, 6)]
)
def test_a_truncated_step_has_scipys_mean_however_far_outside_it_aims(mean, sd, highest):
    values = _truncated_normal(
        np.random.default_rng(0), *(np.full(20_000, float(x)) for x in (mean, sd, highest))
    )
    law = stats.truncnorm((0.5 - mean) / sd, (highest - mean) / sd, mean, sd)
    assert values.mean() == pytest.approx(law.mean(), abs=0.004)


@pytest.mark.slow
def test_one_population_under_a_saved_hierarchy_is_as_in_the_joint_fit(
    world_fit, world_projection, tmp_path
):
    world_projection.save(tmp_path / "projection.nc")
    chosen = world_fit.data.sel(population=["Kenya", "Japan"])
    alone = bm.HierarchicalTFR(hierarchy=tmp_path).fit(chosen, seed=1)
    xr.testing.assert_equal(alone.posterior["chi"], world_fit.posterior["chi"])
    own, joint = (
        each.sel(population=["Kenya", "Japan"], year=2048).summary("tfr")
        for each in (alone.project(2050), world_projection)
    )
    np.testing.assert_allclose(
        own[["median", "lower80", "upper80"]], joint[["median", "lower80", "upper80"]], atol=0.15
    )
    with pytest.raises(bm.InputError, match="fitted to five-year data"):
        bm.HierarchicalTFR(hierarchy=world_fit).fit(
            bm.example_data("world_tfr").sel(population="Kenya")
        )
    with pytest.raises(bm.InputError, match="through 2018, after the origin"):
        bm.backtest(bm.HierarchicalTFR(hierarchy=world_projection), chosen, [2000], draws=5)


def test_an_annual_province_with_gaps_borrows_the_bundled_world_through_its_own_last_year():
    tfr = np.linspace(4, 3, 16)
    province = bm.read_fertility(
        pd.DataFrame({"year": range(1965, 1981), "tfr": tfr}).drop([4, 5]), name="Hill"
    )
    fit = bm.HierarchicalTFR().fit(province, seed=1)
    assert (
        any("bundled" in note and "through 1980" in note for note in fit.notes)
        and fit.posterior["phi"].mean() > 0.5
    )
    assert fit.project(1985).summary("tfr")["median"].iloc[-1] == pytest.approx(
        3 - 5 / 15, abs=0.15
    )


@pytest.mark.parametrize("variant, step", SHIPPED)
def test_the_shipped_hierarchies_are_converged_fits_of_todays_model(variant, step):
    model, shipped = bm.HierarchicalTFR(variant, hierarchy="data"), SHIPPED[variant, step]
    for vintage in shipped.vintages:
        result = bm.load(shipped.path(vintage))
        assert result.convergence.converged and bm.read_spec(result.specification) == model
        assert result.priors == model.describe_priors(bundled_world(step))
        assert result.history["year"][-1] + (2 if step == 5 else 0) == vintage


def test_a_shipped_hierarchy_agrees_with_a_fresh_fit(world_fit):
    shipped = bm.load(SHIPPED["default", 5].path(2020)).posterior
    gap = (
        shipped.mean(["chain", "draw"]) - world_fit.posterior.mean(["chain", "draw"])
    ) / shipped.std(["chain", "draw"])
    assert max(abs(each).max() for each in gap.values()) < 1


@pytest.mark.slow
def test_only_the_chosen_countries_inform_the_hierarchy():
    data = bm.example_data("world_tfr5").sel(population=["Italy", "Japan", "Spain", "Niger"])
    model = bm.HierarchicalTFR("un2019", hierarchy="data", informing_below=2.1, sampler=BRIEF)
    changed = data.copy(deep=True)
    changed["tfr"].loc["Niger"] *= 0.8
    one, other = (model.fit(each, seed=1).posterior for each in (data, changed))
    assert one["chi"].equals(other["chi"]) and not one["pace"].equals(other["pace"])


def test_a_series_that_ends_early_is_projected_from_its_own_end(world_fit):
    data = world_fit.data.sel(population=["Kenya", "Ghana"]).copy(deep=True)
    data["tfr"].loc["Ghana", 2003:] = np.nan
    first = (
        bm.HierarchicalTFR(hierarchy=world_fit)
        .fit(data, seed=1)
        .project(2025)
        .summary("tfr")
        .set_index("population")
    )
    width = first["upper80"] - first["lower80"]
    assert (
        width["Ghana"] > 2 * width["Kenya"]
        and first["median"]["Ghana"] < data["tfr"].loc["Ghana", 1998] - 0.7
    )


def test_a_hierarchy_without_all_of_todays_terms_is_refused():
    earlier = bm.HierarchicalTFR(hierarchy=ROOT / "tests/storage/formats/v1_fertility.nc")
    with pytest.raises(bm.InputError, match="has no .*carry_limit.*Fit it again"):
        earlier.fit(bm.example_data("world_tfr").sel(population="Kenya"))


def test_projection_uses_the_law_of_phase_two_that_was_fitted(world_fit):
    (part,) = world_fit._parts.values()
    phases, (c, t, table) = part.phases(np.array([0])), part.series.decline_steps()
    p, f = phases.p, part.series.tfr[:, :-1].T
    starts, early = np.zeros((2, *f.shape), bool)
    starts[t, c], early[t, c] = table[:, 2], table[:, 3]
    sd = phases.decline_error(f, [0 * f], starts, early)[1][t, c]
    surprise = phases.standardised_errors()[0, c, t]
    own = [p[name] for name in CURVE[:4]] + [phases.top, p["error_scale"], p["phi"] + 0 * p["pace"]]
    fitted = kernel.log_likelihood(
        np.vstack(own),
        error_parameters(p, 5, NUMPY).ravel(),
        *kernel.in_groups(c, table, f.shape[1]),
    )[0]
    assert fitted == pytest.approx((stats.t(2 / p["tail"]).logpdf(surprise) - np.log(sd)).sum())


def test_one_jump_in_a_smooth_series_does_not_set_the_pace_for_a_decade():
    tfr = np.linspace(4.4, 2.4, 41) + 0.5 * (np.arange(41) == 40)
    data = bm.read_fertility(pd.DataFrame({"year": range(1983, 2024), "tfr": tfr}), name="Hill")
    fit = bm.HierarchicalTFR().fit(data, seed=1)
    assert any("ends in a jump" in note for note in fit.notes)
    assert not Series.of(data.sel(year=slice(2022)), False).ends_in_a_jump().any()
    median = fit.project(2038).summary("tfr")["median"]
    assert median.max() < tfr[-1] + 1  # carried in full at 0.95, the jump would add five children


def test_the_level_moves_half_way_to_a_steady_tfr_in_a_generation():
    tfr = pd.DataFrame({"year": range(1990, 2021), "tfr": [2.0] * 5 + [1.2] * 26})
    weight, rest = Series.of(bm.read_fertility(tfr), un_phases=False).past_levels()[:, 0]
    np.testing.assert_allclose((1.8 * weight + rest)[[0, 5, 30]], [1.8, 1.8, 1.5])


def test_intervals_at_low_fertility_keep_widening(world_projection):
    low = world_projection.history["tfr"].sel(year=2018, drop=True) < 1.8
    tfr = world_projection.trajectories["tfr"].sel(population=low["population"][low])
    width = (tfr.quantile(0.9, "draw") - tfr.quantile(0.1, "draw")).mean("population")
    assert width.sel(year=2098) > 1.1 * width.sel(year=2058)


def test_shocks_are_correlated_more_within_a_region(world_projection):
    change = world_projection.trajectories["tfr"].sel(year=2043).to_pandas().T.corr()
    region = world_projection.details["un_region"].to_pandas()
    europe = region.index[region == "Southern Europe"]
    within = change.loc[europe, europe].to_numpy()[np.triu_indices(len(europe), 1)].mean()
    assert (
        within
        > change.loc[europe, region.index[region == "Western Africa"]].to_numpy().mean() + 0.05
    )


def test_the_shares_of_a_shock_are_recovered():
    rng, region = np.random.default_rng(0), np.arange(100) % 10
    errors = 0.2**0.5 * rng.standard_normal(400) + 0.3**0.5 * rng.standard_normal((10, 400))[region]
    errors = errors + 0.5**0.5 * rng.standard_normal((100, 400))
    np.testing.assert_allclose(
        shock_correlation(np.array([errors, errors]), region), [[0.2, 0.3]] * 2, atol=0.03
    )


def test_projections_in_the_data_are_refused():
    with pytest.raises(bm.InputError, match="hold projections"):
        bm.HierarchicalTFR().fit(
            bm.read_fertility(pd.DataFrame({"year": [2099, 2100], "tfr": 1.5}))
        )


def test_a_hierarchy_that_sees_no_decline_says_so(world_fit):
    low = bundled_world(5).sel(population=["Italy", "Japan", "Spain"], year=slice(1980, None))
    fit = bm.HierarchicalTFR(hierarchy="data", sampler=BRIEF).fit(low, seed=1)
    assert any("--hierarchy world" in note for note in fit.notes)
    assert not any("--hierarchy world" in note for note in world_fit.notes)
