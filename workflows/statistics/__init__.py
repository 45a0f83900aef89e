"""Summaries of methods, and paired comparisons between them, for every workflow."""

from workflows.statistics.design import Design, Measure
from workflows.statistics.tables import compare, summarise

__all__ = ["Design", "Measure", "compare", "summarise"]
