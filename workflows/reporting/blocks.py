"""The sections that every report has."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from workflows.reporting.figures import box_plots
from workflows.reporting.page import Page
from workflows.reporting.wording import counted, findings, interval, p_value
from workflows.runs import Result
from workflows.statistics import Design, Measure, compare
from workflows.statistics.design import values_of

__all__ = [
    "add_failures",
    "add_methods",
    "add_provenance",
    "add_warnings",
    "findings",
    "means_table",
]


def means_table(table: pd.DataFrame, design: Design, noun: str) -> pd.DataFrame:
    """A row for each method: how many items it finished and failed, and its means."""
    rows, measures = [], design.measured(table)
    for group in design.groups(table):
        own = table[table[design.by] == group]
        counts = {
            design.by.capitalize(): group,
            f"{noun.capitalize()}s done": int((own["status"] == "ok").sum()),
            "Failed": int((own["status"] == "failed").sum()),
        }
        rows.append(counts | {m.heading: m.number(values_of(own, m).mean()) for m in measures})
    return pd.DataFrame(rows)


def add_methods(page: Page, table: pd.DataFrame, design: Design, noun: str = "pair") -> None:
    """The means and box plots of every measure, then the paired comparisons."""
    measures = design.measured(table)
    if not measures:
        return
    page.section("Results")
    page.table(means_table(table, design, noun), f"Means over the {noun}s that were done.")
    page.figure(
        box_plots(table, design),
        f"Each dot is a {noun}. A box spans the middle half, with a bar at the median; "
        "whiskers reach the furthest value within 1.5 box lengths.",
    )
    if len(design.groups(table)) < 2:
        return
    comparisons = compare(table, design)
    page.section("Comparisons", _how_compared(design, noun))
    for measure in measures:
        rows = comparisons[comparisons["measure"] == measure.column].to_dict("records")
        better = "higher" if measure.higher_is_better else "lower"
        page.table(
            pd.DataFrame([_comparison(row, measure, noun) for row in rows]),
            f"{measure.heading}: {better} is better",
            folded=measure is not measures[0],
        )


def add_failures(page: Page, table: pd.DataFrame, design: Design, noun: str = "pair") -> None:
    """The causes of failure, the most common first, and every item that failed."""
    failed = table[table["status"] == "failed"]
    if failed.empty:
        page.section("Failures", f"No {noun} failed.")
        return
    page.section(
        "Failures",
        f"{len(failed):,} of {counted(len(table), 'result')} failed. They have no scores, and are "
        "in no average. Running the same command again retries only these.",
    )
    causes = failed["error"].fillna("").value_counts()
    page.table(pd.DataFrame({"Cause": causes.index, "Times": causes.to_numpy()}).head(20))
    listed = failed[[*design.item, design.by, "error"]].rename(columns=str.capitalize)
    page.table(listed, f"Every {noun} that failed", folded=True)


def add_warnings(page: Page, results: Iterable[Result]) -> None:
    """How ambiguous inputs were read, if any were."""
    counts = Counter(warning for result in results for warning in result.warnings)
    if counts:
        page.section("Warnings")
        page.table(pd.DataFrame(counts.most_common(50), columns=["Warning", "Results"]))


def add_provenance(
    page: Page,
    versions: Mapping[str, Any],
    settings: Mapping[str, Any],
    methods: Mapping[str, str],
) -> None:
    """What it takes to repeat the run: its settings, each method's TOML, and the versions."""
    page.section("Versions and settings")
    if settings:
        values = [_plain(value) for value in settings.values()]
        page.table(pd.DataFrame({"Setting": list(settings), "Value": values}))
    for name, toml in methods.items():
        page.code(f"Method {name}, as TOML", toml)
    page.text("Made with " + ", ".join(f"{name} {v}" for name, v in versions.items()) + ".")


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "none" if value is None else str(value)


def _how_compared(design: Design, noun: str) -> str:
    units = "people" if design.people else f"{noun}s"
    text = (
        f"Each two are compared on the {noun}s that both finished. The interval comes from "
        f"resampling {units}. The p-value is from Wilcoxon's signed-rank test, with Holm's "
        "correction, and the effect size is the rank-biserial correlation: 1 if A is always "
        "higher, -1 if B is."
    )
    if len(design.people) == 2:
        text += (
            " Pairs that share a scan are not independent, which makes the p-value too small. "
            "The interval allows for that: where the two disagree, trust the interval."
        )
    return text


def _comparison(row: Mapping[Any, Any], measure: Measure, noun: str) -> dict[str, Any]:
    return {
        "A": row["a"],
        "B": row["b"],
        f"{noun.capitalize()}s": row["n"],
        "Failed": row["n_failed"],
        "A better": row["wins_a"],
        "B better": row["wins_b"],
        "A minus B": measure.number(row["difference"]),
        "95% interval": interval(measure, row["ci_low"], row["ci_high"]),
        "Effect size": f"{row['effect_size']:z.2f}" if row["n"] else "",
        "p (Holm)": p_value(row["p_holm"]),
    }
