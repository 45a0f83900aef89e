"""The tables and the page of one stack, or of several runs side by side."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from workflows.reporting import Page, blocks
from workflows.reporting.description import registration_prose
from workflows.reporting.plots import colour, trace_panel
from workflows.reporting.record import add_record
from workflows.reporting.stored import by_name, combine
from workflows.reporting.wording import findings, p_value
from workflows.runs import StoredRun
from workflows.runs.wording import counted
from workflows.stacking.collect import collect
from workflows.stacking.listing import FIBRES, previews_of, section_listing
from workflows.statistics import Design, Measure, compare, summarise
from workflows.tables import write_table
from workflows.verdicts import warn_of_flags

TRE = Measure("tre", "landmark error", False, digits=2, unit="pixels")
_QUALITY = Measure("quality", "match quality", True, digits=2)
_FOLDING = Measure("folding_percent", "folding", False, unit="%")
_TIME = Measure("cpu_seconds", "CPU time", False, digits=2, unit="s")
_DESIGN = Design(("section",), (TRE, _QUALITY, _FOLDING, _TIME))
_EARLY = {"tre_com": "centre of mass", "tre_rigid": "rigid search"}
_SHOWN = 4
_LEAST_SPAN = 0.2  # of a plot of quality, so that noise does not fill it; errors start at 0

_MEANINGS = {
    "Landmark error": "The mean distance between a section's landmarks and where the mapping puts "
    "those of its reference, or else of the section before, in the stack's pixels.",
    "Match quality": "The squared local correlation with the reference or the best neighbour, from "
    "0 to 1. It favours loose mappings, so use it to compare sections rather than methods.",
    "Folding": "The share of the tissue that the mapping turns inside out.",
    "CPU time": "Reading, aligning and writing one section.",
}


def write_report(runs: Sequence[StoredRun], out: Path, warn: bool = False) -> Path:
    folders = [run.folder for run in runs]
    table = combine(folders, [collect(run) for run in runs], "method")
    stages = compare(with_early_stages(table), Design(("section",), (TRE,)))
    early = stages[stages["a"].isin(_EARLY.values())]
    comparisons = [part for part in (compare(table, _DESIGN), early) if len(part)] or [early]
    hidden = ["previews", "run"] if len(runs) == 1 else ["previews"]
    write_table(table.drop(columns=hidden), out / "sections.csv")
    write_table(summarise(table, _DESIGN), out / "summary.csv")
    write_table(pd.concat(comparisons), out / "comparisons.csv")

    names = by_name(runs)
    page = Page(f"Section stack: {', '.join(names)}", _subtitle(runs[0], table))
    _add_findings(page, table)
    page.finding(*_placing(runs[0], table))
    _add_flags(page, table)
    _add_errors(page, table, early)
    _add_traces(page, table)
    listing = section_listing(table, (_QUALITY, TRE, _FOLDING, _TIME), names)
    blocks.add_listing(page, listing)
    for method, own in table.groupby("method", sort=False):
        _add_pictures(page, names[own["run"].iloc[0]], own, str(method))
    blocks.add_methods(page, table, _DESIGN, "section")
    blocks.add_failures(page, table, _DESIGN, "section")
    blocks.add_warnings(page, [result for run in runs for result in run.results])
    page.section("What is measured")
    page.terms(_MEANINGS)
    add_record(page, runs, _prose)
    written = page.write(out / "report.html")
    if warn:
        warn_of_flags(table, ["section"], "section")
    return written


def with_early_stages(table: pd.DataFrame) -> pd.DataFrame:
    """The stages that all methods share, as if they were methods; from the first of the runs."""
    first = table[table["status"] == "ok"].drop_duplicates("section")
    early = [
        first.assign(method=name, tre=first[column], tre_sd=first[f"{column}_sd"])
        for column, name in _EARLY.items()
    ]
    return pd.concat([*early, table] if len(first) else [table], ignore_index=True)


def error_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table of Ali et al., turned so that a long series fits: a row for each section."""
    table = with_early_stages(table)
    columns = {}
    for method, own in table.groupby("method", sort=False):
        cells = {
            str(row["section"]): _plus_minus(row["tre"], row["tre_sd"]) or _absence(row["status"])
            for row in own.to_dict("records")
        }
        columns[method] = {"Mean": _plus_minus(own["tre"].mean(), own["tre_sd"].mean()), **cells}
    rows = ["Mean", *map(str, sorted(table["section"].unique()))]
    return pd.DataFrame(columns).reindex(rows).rename_axis("Section").reset_index()


def _plus_minus(mean: float, spread: float) -> str:
    return "" if np.isnan(mean) else f"{mean:.2f} ± {spread:.2f}"


def _absence(status: str) -> str:
    return "" if status == "ok" else status


def _subtitle(run: StoredRun, table: pd.DataFrame) -> str:
    against = "their references" if run.settings["has_references"] else "each other"
    against = run.settings["options"].get("reference volume", against)
    sections = counted(table["section"].nunique(), "section")
    return f"{sections} aligned to {against}, {counted(table['method'].nunique(), 'method')}"


def _add_findings(page: Page, table: pd.DataFrame) -> None:
    sentences = findings(table, _DESIGN, "section")[:-1]
    if table["tre"].notna().any():
        before = (TRE.quantity(table[column].mean()) for column in _EARLY)
        sentences.append(
            "It was {} with the centres of mass matched, and {} after the rigid search.".format(
                *before
            )
        )
    elif sentences:
        sentences.append("Without landmarks, accuracy is not measured: look at the cuts.")
    page.finding(*sentences)
    doubtful = table.loc[table["flagged"] & (table["status"] == "ok"), "section"].unique()
    if len(doubtful):
        listed = ", ".join(map(str, doubtful[:12])) + ", …" * (len(doubtful) > 12)
        page.finding(f"Look at {counted(len(doubtful), 'flagged section')}: {listed}.", alert=True)
    elif sentences:
        page.finding("No aligned section is flagged as doubtful.")
    blocks.add_completion(page, table, _DESIGN, "section")


def _placing(run: StoredRun, table: pd.DataFrame) -> list[str]:
    """What was found out about the references."""
    sentences = []
    for result in run.of_kind("locate_sections"):
        if result.ok:
            tilt = np.degrees(np.arccos(min(np.abs(result.record["axes"])[:, 2].max(), 1)))
            sentences.append(
                f"The series lies in the volume as {result.record['code']}, cut {tilt:.1f} degrees "
                f"off its axis, at {result.record['stretch']:.2f} times the stated spacing."
            )
    if table["reference_shift"].notna().any():
        sentences.append(
            "The camera moved between the references, so they were aligned with each other, by up "
            f"to {table['reference_shift'].max():.1f} pixels."
        )
    return sentences


def _add_errors(page: Page, table: pd.DataFrame, early: pd.DataFrame) -> None:
    if table["tre"].isna().all():
        return
    page.section("Landmark error")
    errors = error_table(table)
    caption = "Mean ± standard deviation over the landmarks, in pixels, after each stage."
    if len(errors) > 13:
        page.table(errors.head(1), caption)
        page.table(errors, "Section by section", folded=True)
    else:
        page.table(errors, caption)
    tests = pd.DataFrame(
        {
            "From": early["a"],
            "To": early["b"],
            "Sections": early["n"],
            "Improved": early["wins_b"],
            "Mean gain (pixels)": early["difference"].map(TRE.number),
            "p (Holm)": early["p_holm"].map(p_value),
        }
    )
    note = " With fewer than six sections it cannot fall below 0.05." * bool(early["n"].max() < 6)
    page.table(tests, f"The p-value is from Wilcoxon's signed-rank test over the sections.{note}")


def _add_flags(page: Page, table: pd.DataFrame) -> None:
    doubtful = table[table["flagged"] & (table["status"] == "ok")]
    if doubtful.empty:
        return
    page.section(
        "Flagged sections",
        "They are in the stack and in the statistics. The table's column 'mirrored' overrides "
        "which way up a section is taken to be, and 'mask' where its tissue is.",
    )
    shown = doubtful.assign(quality=doubtful["quality"].astype(float).map(_QUALITY.number))
    shown = shown[["section", "method", "quality", "flags"]].rename(columns=str.capitalize)
    page.table(shown, counted(len(shown), "flagged section"), folded=len(shown) > 6)
    page.link_to_flagged("section")


def _add_traces(page: Page, table: pd.DataFrame) -> None:
    measures = Design(("section",), (_QUALITY, TRE)).measured(table)
    if table["section"].nunique() < 3 or not measures:
        return
    methods = list(table["method"].unique())
    wide = table.pivot(index="section", columns="method")
    flagged = [wide["flagged"][method].eq(True).to_numpy() for method in methods]
    panels = [
        trace_panel(
            measure.heading,
            wide.index.to_numpy(float),
            [wide[measure.column][method].to_numpy(float) for method in methods],
            flagged,
            _LEAST_SPAN if measure is _QUALITY else float(table[measure.column].max()),
        )
        for measure in measures
    ]
    keys = [(name, colour(n)) for n, name in enumerate(methods)] * (len(methods) > 1)
    page.section("Along the series")
    page.plots("traces", panels, "By section number. Flagged sections are red.", keys)


def _prose(run: StoredRun) -> str:
    sections = counted(len(run.settings["sections"]), "section")
    target = "neighbouring sections, and their poses and deformations were solved for jointly"
    if volume := run.settings["options"].get("reference volume"):
        target = f"matching cuts of the reference volume {volume}"
    elif run.settings["has_references"]:
        target = "their reference images"
    return (
        f"A series of {sections} was reconstructed. Tissue was segmented, and each section's "
        "orientation was found by a rigid search "
        f"[ali2017]. The sections were then aligned to {target}. "
        f"{registration_prose(run, with_start=False)} Each image was resampled once, through the "
        "whole mapping."
    )


def _add_pictures(page: Page, run: StoredRun, own: pd.DataFrame, method: str) -> None:
    done = own[own["status"] == "ok"]
    if done.empty:
        return
    previews = previews_of(run, own)
    page.section(f"Pictures: {method}")
    if len(done) > 1:
        pixel = next(r.record["preview_pixel"] for r in run.of_kind("write_section") if r.ok)
        cuts, stretch = previews.cuts(pixel, run.settings["plane_spacing"])
        page.text(
            "Cuts across the stack after each stage: along an upper row, a lower row and a column. "
            f"The first section is at the top, and depth is stretched "
            f"{stretch:.{int(stretch < 10)}f} times. Each section is scaled to its own contrast. "
            "Outlines should run smoothly from section to section."
        )
        for title, picture in cuts.items():
            page.figure(picture, title)
    whose = "their reference's" if previews.has("reference") else "a neighbour's"
    page.text(
        f"Sections after the rigid search (left) and at the end (right), under {whose} edges."
    )
    for row in _chosen(done).to_dict("records"):
        notes = [
            f"Section {row['section']}: quality {_QUALITY.number(row['quality'])}",
            row["flags"],
        ]
        page.figure(previews.edges(row["plane"]), "; ".join(filter(None, notes)))
    if previews.has("fibres"):
        page.text(FIBRES)
        spread = done.iloc[np.unique(np.linspace(0, len(done) - 1, 3).round().astype(int))]
        page.gallery(
            (previews.get(plane, "fibres"), f"Section {number}")
            for number, plane in zip(spread["section"], spread["plane"], strict=True)
        )


def _chosen(done: pd.DataFrame) -> pd.DataFrame:
    """A section of middling quality, the worst, and those that are flagged."""
    ranked = done.astype({"quality": float}).sort_values("quality", kind="stable")
    parts = [ranked.iloc[[len(ranked) // 2, 0]], ranked[ranked["flagged"]]]
    return pd.concat(parts).drop_duplicates("section").head(_SHOWN)
