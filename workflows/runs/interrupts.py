"""Ctrl-C, a queue's cancellation and a closed terminal all end a run in one tidy way."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_INSISTENT = 4  # signals, the last of which cuts even the tidying short


class Interrupts:
    """The first signal raises `KeyboardInterrupt`. The next few must not leave jobs behind."""

    def __init__(self) -> None:
        self._count = 0
        self._deferring = False

    @contextlib.contextmanager
    def handled(self) -> Iterator[None]:
        """Handlers that the caller chose stay, such as nohup's."""
        usual = (signal.SIG_DFL, signal.default_int_handler)
        numbers = [number for number in _STOPS if signal.getsignal(number) in usual]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        before = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """For starting and stopping workers, which must not be left half done."""
        before, self._deferring = self._count, True
        try:
            yield
        finally:
            self._deferring = False
        if not before:
            self.check()

    def check(self) -> None:
        """Python drops an exception that is raised in a finaliser or a C callback."""
        if self._count:
            raise KeyboardInterrupt

    def _receive(self, *_: object) -> None:
        self._count += 1
        if self._count >= _INSISTENT or (self._count == 1 and not self._deferring):
            raise KeyboardInterrupt
