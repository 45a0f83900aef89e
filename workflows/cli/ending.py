"""The last words of a workflow's command: what it found, what is flagged, and where to look."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from workflows.answers import NOTES, conclude, wants_json
from workflows.registry import WORKFLOWS
from workflows.runs import StoredRun
from workflows.runs.inspecting import status
from workflows.runs.wording import counted
from workflows.tables import read_results


def end_run(run: StoredRun, findings: Sequence[str], shown: Mapping[str, str]) -> None:
    """`shown` is what to point out in the folder besides the report, by title."""
    if run.failed:  # Some tasks, such as a mean, belong to no row of the report's tables.
        findings = [
            *findings,
            f"{counted(len(run.failed), 'task')} failed; `regflow status` on the folder says why.",
        ]
    files = sorted(path.name for path in run.folder.iterdir() if not path.name.startswith("."))
    NOTES.debug("%s holds %s", run.folder, ", ".join(files))
    facts: dict[str, Any] = {}
    if wants_json():
        flagged = _flagged(run)
        facts = status(run.folder).facts() | {
            "findings": findings,
            "flagged": bool(flagged),
            "flagged_results": flagged,
            "summary": _rows(read_results(run.folder / "summary.csv")),
            "report": run.folder / "report.html",
            "files": files,
        }
    places = {**shown, "Report": "report.html"}
    conclude(facts, *findings, *(f"{title}: {run.folder / name}" for title, name in places.items()))


def _flagged(run: StoredRun) -> list[dict[str, Any]]:
    """The results that were written but are doubtful, worst first."""
    name, *keys = WORKFLOWS[run.workflow].judged
    table = read_results(run.folder / f"{name}.csv")
    rows = table[(table["status"] == "ok") & table["flags"].notna()]
    return _rows(rows.sort_values("quality", kind="stable")[[*keys, "method", "quality", "flags"]])


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))
