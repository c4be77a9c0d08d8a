"""The page as a real browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import jaxrel as jr

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
)
# The page allows no script, so one beside it measures a frame of each width.
MEASURE = """
const measure = frame => {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  const width = page.documentElement.clientWidth, box = x => x.getBoundingClientRect();
  const outside = x => box(x).right > width + 1 || box(x).left < -1 || !box(x).width;
  const clipped = x => outside(x) || x.scrollWidth > x.clientWidth + 1;
  const label = x => frame.contentWindow.getComputedStyle(x, "::before").content;
  const headed = x => box(x.closest("table").tHead).width > 1 || /^"./.test(label(x));
  return {
    overflow: page.documentElement.scrollWidth - width,
    cells: all("td").length,
    clipped: all("td, dd, li, .card, img").filter(clipped).map(x => x.textContent),
    unheaded: all("td").filter(x => !headed(x)).length,
    broken: all("img").filter(x => !x.naturalWidth).length,
    summary: box(page.querySelector("#summary")).bottom,
  };
};
onload = () => {
  document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));
};
"""

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is installed")


def test_nothing_is_clipped_or_broken_on_a_desk_or_a_phone(tmp_path):
    names = ["<script>console.error(1)</script>", "a_very_long_name_" * 5, "ポンプ"]
    fleet = jr.Fleet.from_times(
        dict(zip(names, [[2, 5, 6.5, 9], [3, 4, 8.0], []], strict=True)), end=[10, 8.5, 6]
    )
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), fleet)
    jr.report(fit, tmp_path / "report.html", failure_cost=1e6, pm_cost=1e4, unit="years")
    page = html.escape((tmp_path / "report.html").read_text("utf-8"))
    frames = "".join(
        f'<iframe width="{x}" height="800" srcdoc="{page}"></iframe>' for x in (1280, 750, 360)
    )
    probe = tmp_path / "probe.html"
    probe.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script>{frames}', "utf-8")

    as_root = ["--no-sandbox"] if os.name == "posix" and os.geteuid() == 0 else []
    command = [
        BROWSER,
        *FLAGS.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        probe.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    assert "CONSOLE" not in done.stderr
    views = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))
    for view in views:
        assert (view["overflow"], view["clipped"], view["unheaded"], view["broken"]) == (
            0,
            [],
            0,
            0,
        )
    assert np.ptp([view["cells"] for view in views]) == 0 < views[0]["cells"]
    assert views[0]["summary"] < 800
