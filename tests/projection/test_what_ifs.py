import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.projection.conditioning import conditioned
from support import fertility_projection, status

YEARS = np.arange(2021, 2061)


@pytest.fixture(scope="module")
def walk():
    """Log TFR is a Gaussian random walk, with steps of 0.02."""
    steps = np.random.default_rng(0).normal(0, 0.02, (8000, len(YEARS)))
    return fertility_projection(1.5 * np.exp(steps.cumsum(axis=1)), YEARS)


def test_a_gaussian_walk_given_its_end_is_a_brownian_bridge(walk):
    given = conditioned(walk, {"tfr": {2060: 1.5 * np.exp(0.2)}})
    path, t = np.log(given.quantity("tfr")[0] / 1.5), YEARS - 2020
    np.testing.assert_allclose(path.mean("draw"), 0.2 * t / 40, atol=0.004)
    np.testing.assert_allclose(path.std("draw"), 0.02 * np.sqrt(t * (40 - t) / 40), 0.04, 1e-5)
    # 0.2 is 1.58 deviations, which a normal passes 5.7% of the time.
    share = float(given.notes[0].split(". ")[1].split("%")[0])
    assert share == pytest.approx(5.7, abs=0.7) and "high or higher" in given.notes[0]


def test_a_path_is_met_and_later_years_start_from_it(walk):
    given = conditioned(walk, {"tfr": pd.Series({2030: 1.45, 2040: 1.4})}).quantity("tfr")[0]
    np.testing.assert_allclose(given.sel(year=[2030, 2040]) / [1.45, 1.4], 1, 1e-4)
    assert np.log(given.sel(year=2060)).std() == pytest.approx(0.02 * 20**0.5, 0.04)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"tfr": {2030: 3.0}}, "cannot reach the case that tfr of Utopia is 3 in 2030"),
        ({"tfr": {2059: 1.7, 2060: 1.3}}, "cannot reach these values together"),
        ({"tfr": {2070: 1.5}}, "covers 2021-2060"),
        ({"tfr": 1.5}, "by year"),
        ({"tfr": {2030: -1}}, "cannot be -1"),
        ({"e0": {2030: 80}}, "Unknown quantity 'e0'"),
        ({"tfr:Peru": {2030: 1.5}}, "Unknown population"),
        ({"tfr:male": {2030: 1.5}}, "cannot be selected by sex"),
    ],
)
def test_what_cannot_be_given_is_refused(walk, given, message):
    with pytest.raises(bm.InputError, match=message):
        conditioned(walk, given)


def test_the_median_given_leaves_the_median_and_the_rates_give_the_e0(tvf_fit, tvf_projection):
    free = tvf_projection.quantity("e0").sel(sex="female")[0]
    value = free.sel(year=2040).median().item()
    given = tvf_fit.project(2040, 300, given={"e0:female": {2040: value}})
    e0 = given.quantity("e0").sel(sex="female")[0]
    assert (
        abs(e0.median("draw") - free.median("draw")) < 3 * 1.25 * free.std("draw") / 300**0.5
    ).all()
    table = bm.life_table(given.sel(year=2040, sex="female"))
    np.testing.assert_allclose(table["e"][..., 0], value, atol=0.01)
    assert 0.1 < e0.sel(year=2025).std() < free.sel(year=2025).std()


def test_two_sexes_are_given_by_their_mean_and_compared_draw_by_draw(
    tvf_fit, tvf_projection, tmp_path
):
    free = tvf_projection.quantity("e0").sel(year=2030).mean("sex")
    value = free.quantile(0.9).item()
    given = tvf_fit.project(2040, 300, given={"e0": {2030: value}})
    assert "the sexes' mean e0" in given.notes[0]
    result = bm.compare(base=tvf_projection, longer=given)
    gained = result.difference("longer", "e0").sel(year=2030).mean("sex")
    np.testing.assert_allclose(gained, value - free, atol=0.01)
    assert not result.notes and "longer, Utopia, female" in str(result)
    assert "do not move with" in bm.compare(given, tvf_fit.project(2040, 300, seed=9)).notes[0]
    bm.write_result(result, tmp_path)
    table = pd.read_csv(tmp_path / "differences.csv").query("quantity == 'e0' and year == 2030")
    assert (table["lower80"] < table["median"]).all() and (table["median"] > 0).all()


def test_a_mask_selects_draws(walk):
    low = walk.quantity("tfr").sel(year=2060) < 1.4
    chosen = walk.sel(draw=low).quantity("tfr")
    assert chosen.sizes["draw"] == low.sum() and (chosen.sel(year=2060) < 1.4).all()
    with pytest.raises(bm.InputError, match="one value for each draw"):
        walk.sel(draw=[True, False])


@pytest.mark.slow
def test_the_commands_ask_what_if_of_one_country_and_compare(world_fit, tmp_path, capsys):
    world_fit.save(tmp_path / "fit.nc")
    (tmp_path / "path.csv").write_text("year,value\n2033,1.35\n")
    common = "--population Japan --until 2070 --draws 300 --quiet --out"
    status("project", tmp_path, common, tmp_path / "base")
    given = f"--given tfr:2050=1.5 --given tfr={tmp_path}/path.csv"
    status("project", tmp_path, given, common, tmp_path / "high")
    result = bm.load(tmp_path / "high")
    assert result.populations == ["Japan"]
    np.testing.assert_allclose(bm.annual(result).quantity("tfr").sel(year=2050), 1.5, 1e-3)
    np.testing.assert_allclose(result.quantity("tfr").sel(year=2033), 1.35, 1e-3)
    status("compare", tmp_path / "base", tmp_path / "high", "--out", tmp_path / "both")
    assert "Difference from base" in (tmp_path / "both/report.html").read_text(encoding="utf-8")
    assert status("project", tmp_path, "--given tfr=1.5", common, tmp_path / "bad") == 2
    assert "QUANTITY:YEAR=VALUE" in capsys.readouterr().err


def test_plain_tables_are_fixed_inputs_to_a_population(tmp_path):
    (tmp_path / "tfr.csv").write_text("year,value\n2020,1.3\n2040,1.7\n")
    e0 = pd.DataFrame({"year": [2020, 2040] * 2, "sex": list("ffmm"), "e0": [87, 90, 81, 85]})
    base = bm.example_data("japan_population")
    inputs = {"fertility": tmp_path / "tfr.csv", "migration": {2020: 0, 2040: 2e5}, "until": 2040}
    found = bm.project_population(base, mortality=e0, **inputs)
    steady = bm.project_population(
        base, mortality=e0, **inputs | {"fertility": {2020: 1.3, 2040: 1.3}}
    )
    assert found.trajectories.sizes["draw"] == 1
    births = (found.quantity("births") / steady.quantity("births")).sel(sex="total", year=2030)
    assert births.item() == pytest.approx(1.5 / 1.3, 1e-4)
    assert found.quantity("net_migration").sel(sex="total", year=2030) == pytest.approx(1e5)
    # Japan had 1.37 million deaths in 2020.
    assert found.quantity("deaths").sel(sex="total", year=2020) == pytest.approx(1.45e6, 0.15)
    assert "fixed by a table" in " ".join(found.notes)
    with pytest.raises(bm.InputError, match="one number for each year; see row 2"):
        bm.project_population(base, mortality={2020: 84, 2030: "high"}, **inputs)
