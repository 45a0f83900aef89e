import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from regcore.errors import InputError
from workflows.reporting import Page, blocks, figures
from workflows.reporting.stored import run_names
from workflows.reporting.wording import findings
from workflows.statistics import Design, Measure

ERROR = Measure("tre", "landmark error", False, digits=1, unit="mm")
DESIGN = Design(("id",), (ERROR,))


def results(**methods):
    return pd.DataFrame(
        {"id": n, "method": name, "tre": value, "error": "torn"}
        | {"status": "failed" if np.isnan(value) else "ok"}
        for name, values in methods.items()
        for n, value in enumerate(values)
    )


def drawn_text(figure):
    return list(ElementTree.fromstring(figures.encode(figure, "svg")).itertext())


def test_all_text_is_escaped_and_nothing_is_fetched(tmp_path):
    text = '"><b>x</b>'
    page = Page(text, text)
    page.finding(text)
    page.section(text, text)
    page.text(text)
    page.code(text, text)
    page.heading(text)
    page.terms({text: text})
    for folded in (True, False):
        page.table(pd.DataFrame({text: [text]}), text, folded)
    page.figure(figures.new_figure(1, 1), text)
    page.gallery([(np.zeros((8, 8, 3), np.uint8), text)])
    html = page.write(tmp_path / "report.html").read_text()
    assert "<b>" not in html
    assert html.count("&lt;b&gt;") == 23
    svg, jpeg = re.findall(r'src="([^"]*)"', html)
    assert svg.startswith("data:image/svg+xml;")
    assert base64.b64decode(jpeg.removeprefix("data:image/jpeg;base64,"))[:2] == b"\xff\xd8"
    assert not re.search(r"<script|<link|https?:", html)


def test_a_long_table_says_what_it_leaves_out(tmp_path):
    page = Page("long")
    page.table(pd.DataFrame({"n": range(620)}))
    assert "120 more rows" in page.write(tmp_path / "report.html").read_text()


def test_names_in_figures_stay_as_typed():
    names = ["$\\frac$", "_hidden", "<b>&", "脑"]
    table = results(**dict.fromkeys(names, (1.0, 2.0))).assign(name="a $1 or $2 structure")
    assert set(names) <= set(drawn_text(figures.box_plots(table, DESIGN)))
    assert {*names, "a $1 or $2 structure"} <= set(drawn_text(figures.by_structure(table, ERROR)))


def test_a_logarithmic_axis_has_plain_numbers():
    figure = figures.new_figure()
    figure.add_subplot().loglog([0.15, 6], [1e-6, 1])
    drawn = drawn_text(figure)
    assert {"0.2", "0.5", "5", "0.0001"} <= set(drawn)
    assert "$" not in "".join(drawn)


def test_every_one_of_many_structures_is_named_best_first():
    table = results(a=np.arange(134.0)[::-1]).assign(name=lambda t: "s" + t["id"].astype(str))
    drawn = [text for text in drawn_text(figures.by_structure(table, ERROR)) if text[0] == "s"]
    assert drawn == [f"s{n}" for n in reversed(range(134))]


def test_the_finding_names_the_better_method_and_its_lead():
    headline, verdict, failures = findings(results(a=[5, 6, 7] * 2, b=[3, 4, 5.1] * 2), DESIGN)
    assert headline.startswith("Mean landmark error is lowest with b: 4.0 mm on 6 pairs")
    assert "on 6 of 6 pairs" in verdict
    assert "unlikely to be chance" in verdict
    assert failures == "No pair failed."


def test_the_finding_claims_no_lead_that_could_be_chance():
    verdict = findings(results(a=[5, 2, 7, 3], b=[3, 4, 5, 4]), DESIGN)[1]
    assert "do not tell the two apart" in verdict
    assert "(p = 0.25)" in findings(results(a=[5, 6, 7], b=[3, 4.1, 5.2]), DESIGN)[1]
    assert "too little data" in findings(results(a=[5.0], b=[3.0]), DESIGN)[1]


def test_a_method_does_not_win_by_failing_on_the_hard_items():
    easy = [1.0, 1.1, 1.2, 1.3]
    table = results(quits=[*np.add(easy, 1), np.nan], tries=[*easy, 50])
    headline, *_, failures = findings(table, DESIGN)
    assert "is lowest with tries" in headline
    assert "quits failed on 1 of 5 pairs" in failures


def test_a_page_of_nothing_but_failures(tmp_path):
    table, page = results(a=[np.nan] * 2, b=[np.nan] * 2), Page("failed")
    page.finding(*findings(table, DESIGN, "section"))
    blocks.add_methods(page, table, DESIGN, "section")
    blocks.add_failures(page, table, DESIGN, "section")
    html = page.write(tmp_path / "report.html").read_text()
    assert "No section has a result." in html
    assert html.count("torn") == 5


def test_runs_are_named_by_as_much_of_their_paths_as_differs(tmp_path):
    assert run_names([tmp_path / "a/run", tmp_path / "b/run"]) == ["a/run", "b/run"]
    with pytest.raises(InputError, match="twice"):
        run_names([tmp_path / "a", tmp_path / "b/../a"])
