"""The sections that every report has."""

import dataclasses
import json
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from workflows.reporting.figures import box_plots, by_structure
from workflows.reporting.page import Page
from workflows.reporting.stored import run_names
from workflows.reporting.wording import interval, p_value
from workflows.runs import Result, StoredRun
from workflows.runs.wording import counted
from workflows.statistics import Design, Measure, compare, summarise
from workflows.statistics.design import values_of

# The keys of a run's settings that hold TOML by name, and what one entry is called.
_RECIPES = {"methods": "Method", "fusions": "Fusion"}


def means_table(table: pd.DataFrame, design: Design, noun: str) -> pd.DataFrame:
    """A row for each method: its counts and means, with an interval for the first measure."""
    rows, measures = [], design.measured(table)
    lead = summarise(table, dataclasses.replace(design, measures=tuple(measures[:1])))
    lead = lead.dropna(subset="ci_low").set_index(design.by)
    for group in design.groups(table):
        own = table[table[design.by] == group]
        row = {
            design.by.capitalize(): group,
            f"{noun.capitalize()}s done": int((own["status"] == "ok").sum()),
            "Failed": int((own["status"] == "failed").sum()),
        }
        for measure in measures:
            row[measure.heading] = measure.number(values_of(own, measure).mean())
            if measure is measures[0] and len(lead):
                ends = lead.reindex([group]).iloc[0]
                row["95% interval"] = interval(measure, ends["ci_low"], ends["ci_high"])
        rows.append(row)
    return pd.DataFrame(rows)


def best_first(table: pd.DataFrame, design: Design, measure: Measure) -> pd.DataFrame:
    """The table with its methods in the order of their means."""
    means = values_of(table, measure).groupby(table[design.by]).transform("mean")
    order = means.sort_values(ascending=not measure.higher_is_better, kind="stable")
    return table.loc[order.index]


def add_methods(page: Page, table: pd.DataFrame, design: Design, noun: str = "pair") -> None:
    """The means and box plots of every measure, then the paired comparisons."""
    measures, table = design.measured(table), table.reset_index(drop=True)
    if not measures:
        return
    page.section("Results")
    page.table(means_table(table, design, noun), f"Means over the {noun}s that were done.")
    varied = [measure for measure in measures if values_of(table, measure).abs().max() > 0]
    page.figure(
        box_plots(table, dataclasses.replace(design, measures=tuple(varied or measures))),
        f"Each dot is a {noun}. A box spans the middle half, with a bar at the median; "
        "whiskers reach the furthest value within 1.5 box lengths.",
    )
    if len(design.groups(table)) < 2:
        return
    comparisons = compare(best_first(table, design, measures[0]), design)
    page.section("Comparisons", _how_compared(design, noun))
    for measure in measures:
        rows = comparisons[comparisons["measure"] == measure.column].to_dict("records")
        better = "higher" if measure.higher_is_better else "lower"
        page.table(
            pd.DataFrame([_comparison(row, measure, noun) for row in rows]),
            f"{measure.heading}: {better} is better",
            folded=True,
            opened=measure is measures[0],
        )


def add_structures(page: Page, labels: pd.DataFrame, design: Design, noun: str = "pair") -> None:
    """From a table with `label` and `name`: box plots of its first measure, and means of all."""
    measures = design.measured(labels)
    if not measures:
        return
    page.section("Structures")
    # Two labels may have one name.
    shared = labels.groupby("name")["label"].transform("nunique") > 1
    if shared.any():
        numbered = labels["name"] + " (" + labels["label"].astype(str) + ")"
        labels = labels.assign(name=labels["name"].mask(shared, numbered))
    page.figure(
        by_structure(labels, measures[0], design.by),
        f"{measures[0].heading} of each structure over the {noun}s, best first. Small and thin "
        "structures score lower with any method.",
    )
    for measure in measures:
        means = labels.pivot_table(measure.column, "name", design.by, sort=False)
        page.table(
            means.map(measure.number).rename_axis("Structure").reset_index(allow_duplicates=True),
            f"{measure.heading}: the mean for each structure",
            folded=True,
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


def add_runs(page: Page, runs: Sequence[StoredRun]) -> None:
    """What it takes to repeat the runs: their methods, their options and the versions."""
    names = run_names([run.folder for run in runs])
    prefixes = [f"{name}: " if len(runs) > 1 else "" for name in names]
    page.section("Settings and versions")
    recipes = [
        (kind, prefix + name, toml)
        for run, prefix in zip(runs, prefixes, strict=True)
        for key, kind in _RECIPES.items()
        for name, toml in run.settings.get(key, {}).items()
    ]
    described = {name: tomllib.loads(toml).get("description") for _, name, toml in recipes}
    page.terms({name: text for name, text in described.items() if text})
    for kind, name, toml in recipes:
        page.code(f"{kind} {name}, as TOML", toml)
    options = {
        name if len(runs) > 1 else "Value": {
            key.replace("_", " ").capitalize(): _plain(value)
            for key, value in run.settings["options"].items()
            if value is not None
        }
        for run, name in zip(runs, names, strict=True)
    }
    page.table(pd.DataFrame(options).rename_axis("Setting").reset_index(allow_duplicates=True))
    alike = all(run.versions == runs[0].versions for run in runs)
    for run, prefix in [(runs[0], "")] if alike else zip(runs, prefixes, strict=True):
        listed = ", ".join(f"{name} {version}" for name, version in run.versions.items())
        page.text(f"{prefix}Made with {listed}.")


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value)


def _how_compared(design: Design, noun: str) -> str:
    units = "people" if design.people else f"{noun}s"
    text = (
        f"A and B are compared on the {noun}s that both finished. The interval comes from "
        f"resampling {units}. The p-value is from Wilcoxon's signed-rank test, with Holm's "
        "correction, and the effect size is the rank-biserial correlation: 1 if A is always "
        "higher, -1 if B is."
    )
    if len(design.people) == 2:
        text += (
            " Pairs that share a scan are not independent, which makes the p-value too small. "
            "The interval allows for that, so trust it over a small p-value."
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
