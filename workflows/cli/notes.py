"""Shows the notes that the library logs, such as that it is compiling."""

import contextlib
import logging
import sys
from collections.abc import Iterator


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar replaces the stream while it is shown.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing_notes() -> Iterator[None]:
    logger, handler = logging.getLogger("regflow.notes"), _ToStderr()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
