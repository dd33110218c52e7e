import base64
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from support import fertility_projection, mortality_projection

NAME = '=1+1 <script>alert("$x^$")</script> 東京都'


def renamed(projection, name):
    groups = {
        k: v.assign_coords(population=[name])
        for k, v in vars(projection).items()
        if "population" in getattr(v, "dims", ())
    }
    return replace(projection, **groups)


@pytest.mark.parametrize("kind", ["mortality", "fertility"])
@pytest.mark.slow
def test_a_name_stays_text_everywhere(kind, tvf_projection, world_projection, tmp_path):
    projection = tvf_projection if kind == "mortality" else world_projection.sel(population="Japan")
    bm.write_result(renamed(projection, NAME), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "<script>alert" not in page
        and "&lt;script&gt;" in page
        and not re.search(r'(src|href)="http', page)
    )
    chart = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1]).decode()
    assert "東京都" in chart and "$x^$" in chart
    assert set(pd.read_csv(tmp_path / "summary.csv")["population"]) == {"'" + NAME}
    assert bm.load(tmp_path).populations == [NAME]


def test_a_fan_chart_shows_the_history_and_both_bands(tvf_projection):
    axes = bm.plot_fan(tvf_projection.sel(sex="male")).axes[0]
    median, history = axes.lines
    np.testing.assert_array_equal(history.get_ydata(), tvf_projection.history["e0"][0, 1])
    np.testing.assert_allclose(
        median.get_ydata(), tvf_projection.trajectories["e0"][0, 1].median("draw")
    )
    assert len(axes.collections) == 2


def test_bayespop_files(world_projection, tvf_projection, tmp_path):
    fertility = world_projection.sel(population=["Japan", "Kenya"])
    mortality = renamed(tvf_projection, "Japan")
    with pytest.warns(UserWarning, match="end with 2038"):
        bm.export([fertility, mortality], tmp_path)
    tfr, e0 = pd.read_csv(tmp_path / "tfr.csv"), pd.read_csv(tmp_path / "e0M.csv")
    assert list(tfr) == ["LocID", "Year", "Trajectory", "TF"] and list(e0) == [
        "LocID",
        "Year",
        "Trajectory",
        "e0",
    ]
    assert set(tfr["Trajectory"]) == set(e0["Trajectory"]) == set(range(1, 301)) and set(
        tfr["LocID"]
    ) == {392, 404}
    assert e0["Year"].tolist() == list(range(2008, 2040, 5)) * 300
    # The UN's 2010-2015 runs from mid-year to mid-year.
    years = mortality.trajectories["e0"][0, 1, 0, :6].to_numpy()
    assert e0["e0"][1] == pytest.approx(years @ [0.1, 0.2, 0.2, 0.2, 0.2, 0.1])
    back = bm.read_trajectories(tmp_path / "tfr.csv").trajectories["tfr"]
    xr.testing.assert_allclose(
        back.sel(year=slice(2023, None)),
        fertility.trajectories["tfr"].sel(draw=slice(299), year=slice(2038)),
    )
    with pytest.raises(bm.InputError, match="no location code for 'Utopia'.*--code"):
        bm.export(tvf_projection, tmp_path / "other")


def test_bayestfrs_own_file_can_drive_a_population(tmp_path):
    rows = [f"392,{y - 3}-{y + 2},{y},{i},{i}" for y in (2013, 2018, 2023) for i in (1, 2)]
    (tmp_path / "ascii_trajectories.csv").write_text(
        "\n".join(['"LocID","Period","Year","Trajectory","TF"', *rows])
    )
    base = bm.example_data("japan_population").sel(year=[2020])
    mortality = mortality_projection(-5.0, range(2020, 2025), "Japan")
    births = bm.project_population(
        base, mortality=mortality, fertility=tmp_path / "ascii_trajectories.csv"
    ).trajectories["births"]
    assert (births[0, -1, 1] / births[0, -1, 0]).to_numpy() == pytest.approx(2)


def test_bayestfr_summary(world_projection, tmp_path):
    (path,) = bm.export(world_projection, tmp_path, "bayestfr")
    table = pd.read_csv(path).query("country_name == 'Japan'").set_index("variant")
    assert list(table)[:3] == ["country_name", "country_code", "2020-2025"]
    assert list(table.index) == [
        "median",
        "lower 80",
        "upper 80",
        "lower 95",
        "upper 95",
        "mean",
        "-0.5child",
        "+0.5child",
        "constant",
    ]
    assert table["2095-2100"]["median"] == pytest.approx(
        world_projection.trajectories["tfr"].loc["Japan", :, 2098].median().item(), abs=1e-4
    )


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_tidy_exports_read_back(form, tvf_projection, tmp_path):
    mortality = tvf_projection.sel(draw=slice(2), year=slice(2012))
    fertility = fertility_projection([[1.1], [1.2]], [2010, 2011])
    bm.export([mortality, fertility], tmp_path, form)
    xr.testing.assert_allclose(
        bm.read_trajectories(tmp_path / f"fertility.{form}").trajectories, fertility.trajectories
    )
    xr.testing.assert_allclose(
        bm.read_trajectories(tmp_path / f"mortality_by_age.{form}").trajectories["log_rate"],
        mortality.trajectories["log_rate"],
    )


def test_a_legend_covers_no_data(tvf_projection):
    axes = bm.plot_fan(tvf_projection).axes[0]
    axes.figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 < axes.get_window_extent().y0


def test_a_notebook_shows_a_chart_and_the_posterior(tvf_fit, tvf_projection):
    assert 'alt="Utopia: Life expectancy at birth' in tvf_projection._repr_html_()
    drift = tvf_fit.posterior["drift"].sel(index="k").median().item()
    assert f"<td>{drift:.3f} (" in tvf_fit._repr_html_()


@pytest.mark.parametrize("prior", [bm.LogNormal(-3, 0.7), bm.Normal(-5e-05, 2), bm.Beta(27, 3)])
def test_a_printed_prior_is_read_back_for_its_chart(prior):
    assert str(prior.parsed(str(prior))) == str(prior)
    assert prior.parsed("StudentT(nu=4, mu=0, sigma=1)") is None
