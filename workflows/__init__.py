"""Whole studies: from a table to stored results, statistics and a report."""

from typing import TYPE_CHECKING

from regcore.lazy import lazy_exports

if TYPE_CHECKING:
    from workflows.allpairs.run import pairs as pairs
    from workflows.demos.steps import demo as demo
    from workflows.labelling.run import fuse as fuse
    from workflows.reporting.rebuild import report as report
    from workflows.runs.inspecting import status as status
    from workflows.runs.submitting import submit as submit
    from workflows.stacking.run import stack as stack

# Imported on first use, so that the command line starts without numpy.
_EXPORTS = {
    "demo": "demos.steps",
    "fuse": "labelling.run",
    "pairs": "allpairs.run",
    "report": "reporting.rebuild",
    "stack": "stacking.run",
    "status": "runs.inspecting",
    "submit": "runs.submitting",
}

__all__ = list(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
