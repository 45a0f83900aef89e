"""Whole studies: from a table to stored results, statistics and a report."""

from typing import TYPE_CHECKING

from regcore.lazy import lazy_exports

if TYPE_CHECKING:
    from workflows.allpairs.run import pairs as pairs
    from workflows.demos.steps import demo as demo
    from workflows.reporting.rebuild import report as report
    from workflows.runs.inspecting import status as status
    from workflows.runs.submitting import submit as submit

# Imported on first use, so that the command line starts without numpy.
_EXPORTS = {
    "demo": "demos.steps",
    "pairs": "allpairs.run",
    "report": "reporting.rebuild",
    "status": "runs.inspecting",
    "submit": "runs.submitting",
}

__all__ = list(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
