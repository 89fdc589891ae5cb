import base64
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from ghzsense.api import analyze
from ghzsense.designs.registry import DESIGNS
from ghzsense.model.device import Device
from ghzsense.planning.planner import make_plan
from ghzsense.report.finding import headline
from ghzsense.report.page import render_report
from ghzsense.report.style import NEGATIVE, POSITIVE
from ghzsense.report.tables import write_csv
from ghzsense.report.terminal import describe_estimate
from ghzsense.simulation.simulate import simulate
from tests.estimates import HOSTILE, bare_plan, empty, estimate, hostile, pair, surveyed

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.tags[-1] not in ("style", "title"):
            self.texts.append(data.strip())


@pytest.fixture(scope="module")
def simulated():
    plan = make_plan("line-5", phases=True, shots=400_000)
    pairs = [
        {"qubits": [0, 3], "correlation": 0.6, "zz_khz": 25},
        {"qubits": [1, 4], "correlation": -0.6},
    ]
    found = analyze(plan, simulate(plan, {"pairs": pairs}))
    return found, render_report(found)


def test_the_page_leads_with_the_answer_and_shows_the_truth(simulated):
    found, html = simulated
    page = Page(html)
    assert page.texts[0] == "Simulated run."
    assert headline(found) in page.texts[:6]
    assert {"+0.600", "−0.600", "ZZ against distance", "Detection limit", "line-5"} <= set(
        page.texts
    )
    assert any(text.startswith("+25.0") for text in page.texts)


def test_the_page_needs_nothing_from_outside(simulated):
    page = Page(simulated[1])
    assert not {"script", "link", "iframe", "object"} & set(page.tags)
    assert "url(" not in simulated[1] and "@import" not in simulated[1]
    images = [address for address in page.addresses if not address.startswith("#")]
    assert len(images) >= 8
    for address in images:
        kind, data = address.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(data)).tag.endswith("svg")


def test_the_page_shows_every_sequence_and_every_kind_of_finding():
    html = render_report(surveyed())
    texts = Page(html).texts
    assert html.count('alt="The chip under') == 3
    assert {"Suspect pairs", "ZZ may explain it.", "Confirmation", "Qubits 3 and 13"} <= set(texts)
    assert {"Each qubit’s own spectrum", "Correlation against distance", "none"} <= set(texts)
    assert "(echo) Only the echo has this warning." in texts
    assert "1/ms" not in " ".join(texts)


def test_a_design_that_a_user_registers_describes_itself(monkeypatch):
    class Fourth(type(DESIGNS["parallel"])):
        name, method = "fourth", "It listens very closely."

    monkeypatch.setitem(DESIGNS, "fourth", Fourth())
    plan = make_plan("line-3", design="fourth", shots=50_000)
    found = analyze(plan, simulate(plan, {"pairs": [{"qubits": [0, 2], "correlation": 0.6}]}))
    assert "It listens very closely." in render_report(found)
    assert "found 1 of 1 true pair" in " ".join(describe_estimate(found))


def test_shots_that_no_design_planned_are_reported(tmp_path):
    device = Device(name="lab", qubits=[{"id": q} for q in range(4)])
    plan = bare_plan(device).model_copy(update={"design": "fringes", "sequence": "ramsey"})
    found = estimate([pair(0, 3, 0.4)], plan)
    texts = Page(render_report(found)).texts
    assert "0, 3" in texts and not {"Circuits", "Distance", "Planned with"} & set(texts)
    assert "+0.400 ± 0.030" in describe_estimate(found)[0]
    assert "probed" not in headline(replace(found, verdict="no_data"))
    assert len(write_csv(found, tmp_path)) > 5


def test_users_names_stay_text():
    page = Page(render_report(hostile()))
    assert "script" not in page.tags
    assert page.texts.count(HOSTILE) == 12  # the heading, 5 labels, a warning and 5 facts


def test_a_page_without_data_claims_nothing_and_ignores_the_callers_style():
    found = replace(empty(), origins=("bad\udcffname",))
    html = render_report(found)
    with matplotlib.rc_context({"figure.facecolor": "black", "text.usetex": True}):
        assert render_report(found) == html
        assert matplotlib.rcParams["text.usetex"]
    texts = Page(html.encode().decode()).texts
    assert texts[texts.index("significant pairs") + 1] == "unknown"
    assert not {"Simulated run.", "Correlation matrix", "Detection limit"} & set(texts)


def test_the_page_stays_small_when_every_pair_is_significant():
    plan = bare_plan("ibm_kingston")
    pairs = [pair(j, k, 0.5) for j, k in combinations(plan.qubits, 2)]
    html = render_report(estimate(pairs, plan, dense=True))
    assert len(html) < 1_500_000
    assert "100 of 12,090 rows" in html


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_browser_shows_both_arcs_within_a_narrow_window(simulated, tmp_path):
    page, picture = tmp_path / "report.html", tmp_path / "page.png"
    page.write_text(simulated[1], encoding="utf-8")
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-sync "
        "--disable-background-networking --disable-component-update --hide-scrollbars "
        "--window-size=500,900"
    )
    own = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={picture}", page.as_uri()]
    subprocess.run([CHROMIUM, *flags.split(), *own], capture_output=True, timeout=120, check=True)
    pixels = imread(picture)[..., :3]
    for colour in (POSITIVE, NEGATIVE):
        assert (np.abs(pixels - matplotlib.colors.to_rgb(colour)).max(axis=-1) < 0.1).sum() > 100
    assert (pixels[100:, -8:] == 1).all()
