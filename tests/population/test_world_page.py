"""The world's report, as a browser runs it."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.output.reports.world import peak_text

VISIT = """<script>
const at = (id) => document.getElementById(id), seen = {errors};
const note = (step) => seen[step] = [at("facts").textContent, at("more").children.length,
  document.querySelector("#map .chosen")?.textContent ?? null,
  at("more").innerHTML.includes("NaN")];
const type = (text) => {
  at("search").value = text;
  at("search").dispatchEvent(new Event("input"));
};
note("start");
type("qat"); note("searched");
type("atlantis"); note("unknown");
[...document.querySelectorAll("#map path")].find((shape) => shape.textContent === "Japan")
  .dispatchEvent(new Event("click"));
note("clicked");
const chart = at("more").firstChild, box = chart.getBoundingClientRect();
chart.dispatchEvent(new PointerEvent("pointermove", {bubbles: true, clientX: box.right}));
seen.tips = [at("tip").textContent];
document.querySelector("img").dispatchEvent(new PointerEvent("pointermove", {bubbles: true}));
seen.tips.push(at("tip").textContent);
document.title = JSON.stringify(seen);
</script></body>"""
ERRORS = "<body><script>const errors = []; onerror = (text) => errors.push(text);</script>"


def shown_title(page, profile):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("BAYESMORT_REQUIRE_BROWSER") else pytest.skip)("no Chromium")
    quiet = ["background-networking", "component-update", "sync", "gpu", "quic"]
    command = [browser, "--headless", "--no-first-run", *(f"--disable-{each}" for each in quiet)]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={profile}", "--dump-dom", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    return html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1])


@pytest.mark.slow
def test_the_map_and_the_search_choose_a_country(small_world, tmp_path):
    bm.write_result(small_world, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)=["']?(http|//)""", page)
    visited = tmp_path / "visited.html"
    visited.write_text(page.replace("<body>", ERRORS).replace("</body>", VISIT), encoding="utf-8")
    seen = json.loads(shown_title(visited, tmp_path / "profile"))
    assert seen["errors"] == []
    assert seen["start"][0].startswith("World. ") and seen["start"][1:] == [3, None, False]
    assert seen["searched"][0].startswith("Qatar. ") and seen["searched"][1:] == [7, "Qatar", False]
    assert seen["unknown"][:2] == ["No population has that in its name.", 0]
    assert "peak is 2010" in seen["clicked"][0] and seen["clicked"][2] == "Japan"
    last = small_world.sel(population="Japan", sex="total", year=2050).quantity("total").median()
    assert seen["tips"][0].startswith(f"2050\n{last.item() / 1e6:.4g} (80%: ")
    assert seen["tips"][1].startswith("1950\nobserved: ")


def test_a_peak_may_be_past_or_beyond_the_last_year():
    years, past = np.array([2020, 2025, 2030]), xr.DataArray([9.0, 8], {"year": [2015, 2020]})
    draws = np.repeat([[8, 7, 6], [8, 10, 9], [8, 10, 11]], [2, 6, 2], axis=0)
    text = peak_text(years, draws, past)
    assert "is 2025 (80% interval: 2015 to 2030 or later)" in text and "in 80% of" in text
    assert "is 2030 or later. It" in peak_text(years, draws[-2:], past)
