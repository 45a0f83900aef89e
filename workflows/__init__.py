"""Whole studies: from a table to stored results, statistics and a report."""

import importlib
from typing import Any

# Imported on first use, so that the command line starts without numpy.
_EXPORTS = {
    "report": "workflows.reporting.rebuild",
    "status": "workflows.runs.inspecting",
    "submit": "workflows.runs.submitting",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return sorted(_EXPORTS)
