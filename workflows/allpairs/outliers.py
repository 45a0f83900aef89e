"""The pairs that deserve a look."""

import pandas as pd

from workflows.reporting import Page
from workflows.runs.wording import counted
from workflows.statistics import Measure

_LEAST_PAIRS = 8  # with fewer, quartiles mean little
_SLIGHT = 0.03  # of the median: where all pairs are alike, a smaller gap is no cause for a look


def outliers(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The pairs worse than their method's middle half by 1.5 times its span, worst first."""
    table = _worst_first(table, measure)
    badness = table[measure.column] * (-1 if measure.higher_is_better else 1)
    methods = badness.groupby(table["method"])
    low, middle, high = (methods.transform("quantile", q) for q in (0.25, 0.5, 0.75))
    far = (badness > high + 1.5 * (high - low)) & (badness > middle + _SLIGHT * middle.abs())
    return table[far & (methods.transform("size") >= _LEAST_PAIRS)]


def outlier_finding(found: pd.DataFrame, measure: Measure) -> str:
    """How many there are, and whether one scan is behind most of them."""
    if found.empty:
        return ""
    verb = "has" if len(found) == 1 else "have"
    text = f"{counted(len(found), 'result')} {verb} unusually poor {measure.title} for the method"
    scans = pd.concat([found["fixed"], found["moving"]]).value_counts()
    if len(found) >= 3 and scans.iloc[0] > len(found) / 2 and scans.iloc[0] > scans.iloc[1:].max():
        share = "all" if scans.iloc[0] >= len(found) else f"{scans.iloc[0]:,}"
        text += f", and scan {scans.index[0]} is in {share} of them"
    return f"{text}."


def add_outliers(page: Page, table: pd.DataFrame, measure: Measure) -> None:
    if len(found := outliers(table, measure)):
        listed = found[["fixed", "moving", "method"]].rename(columns=str.capitalize)
        page.table(
            listed.assign(**{measure.heading: found[measure.column].map(measure.number)}),
            f"{counted(len(found), 'outlier')}: beyond the bad whisker of the method's box plot",
            folded=True,
        )


def _worst_first(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    scored = table.dropna(subset=measure.column)
    return scored.sort_values(measure.column, ascending=measure.higher_is_better, kind="stable")
