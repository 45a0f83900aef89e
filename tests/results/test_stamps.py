"""Each measured table in results/ was made by today's algorithms."""

import re

import pytest

from results import rerun
from results.common import catalogue, stamps, study
from results.common.catalogue import RESULTS, Study, studies
from results.common.stamps import stale_tables, tables_in
from results.common.versions import versions

PAGES = [page for page in sorted(RESULTS.rglob("README.md")) if tables_in(page)]


def name(page):
    return page.parent.relative_to(RESULTS).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_table_is_stale(page):
    stale = {table.name: table.versions for table in stale_tables(page)}
    assert not stale, f"run python -m results.rerun {name(page)}"


def test_every_page_can_be_measured_again():
    assert set(PAGES) <= {each.page for each in studies().values()}
    for each in studies().values():
        scripts = [command.split()[0].replace(".", "/") + ".py" for command in each.commands]
        assert [script for script in scripts if not (RESULTS.parent / script).exists()] == []


@pytest.fixture
def page(tmp_path, monkeypatch):
    """That of the only study, `toy`, which depends on the engine and the fusions."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "studies.toml").write_text('[toy]\ndepends = ["engine", "fusions"]\ncommands = []')
    page = tmp_path / "toy/README.md"
    page.write_text("Before\n<!-- a -->\nold\n<!-- /a -->\nAfter\n")
    monkeypatch.setattr(catalogue, "RESULTS", tmp_path)
    return page


def test_a_table_goes_stale_with_what_it_depends_on(page, monkeypatch):
    toy = studies()["toy"]
    assert rerun.state_of(toy) == "stale"
    study.fill_in(page, "a", "new")
    assert tables_in(page)[0].versions == versions("engine", "fusions")
    assert re.fullmatch(r"Before\n<!-- a -->\nnew\n\n.*\n<!-- /a -->\nAfter\n", page.read_text())
    monkeypatch.setattr("workflows.stacking.alignment.VERSION", 99)
    assert rerun.state_of(toy) == "current"
    before = study.scratch("toy")
    for module in (stamps, study):
        monkeypatch.setattr(module, "source_digest", lambda: "edited")
    assert rerun.state_of(toy) == "other source"
    assert study.scratch("toy") != before
    monkeypatch.setattr("regcore.fusion.joint.Joint.version", 99)
    assert rerun.state_of(toy) == "stale"


def test_a_rerun_that_leaves_a_table_stale_has_failed(page, capsys):
    assert not rerun.rerun(Study("toy", [], ["engine"]))
    assert "no command measured a" in capsys.readouterr().err
