"""What can go wrong with workers, as opposed to the calls that they run."""

from pathlib import Path


class ClusterError(Exception):
    """Workers cannot be had; the message says why."""


def log_excerpt(path: Path, lines: int = 8) -> str:
    """The end of a log and its path, to finish an error message with."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 4000))
            tail = file.read().decode(errors="replace").strip().splitlines()[-lines:]
    except OSError:
        return f"It left no log in {path}."
    if not tail:
        return f"Its log, {path}, is empty."
    return "\n    ".join([f"Its log, {path}, ends:", *tail])
