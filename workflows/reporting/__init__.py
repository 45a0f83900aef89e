"""One offline HTML page for every workflow's results."""

from workflows.reporting.page import Page

__all__ = ["Page"]
