"""What every task that registers needs: methods, prepared scans, and their cost."""

import os
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self, TypeAlias

from numba.core import event

from regcore.errors import InputError
from regcore.grid import Grid
from regcore.io import read_grey, read_mask
from regcore.methods import Method, load_method
from regcore.scan import Scan

MethodSource: TypeAlias = str | os.PathLike[str] | Method

# Peak bytes for each voxel, measured with the heaviest built-in methods and rounded up.
_FIXED_BYTES, _MOVING_BYTES = 80, 30
_COMPILER = "numba:compiler_lock"


def load_methods(sources: MethodSource | Sequence[MethodSource]) -> list[Method]:
    """The methods of one run. Tables tell them apart by name, so names must differ."""
    several = isinstance(sources, Sequence) and not isinstance(sources, str)
    methods: dict[str, Method] = {}
    for method in map(load_method, sources if several else [sources]):  # type: ignore[arg-type]
        if methods.setdefault(method.name, method).fingerprint() != method.fingerprint():
            raise InputError(f"two different methods are called '{method.name}'; rename one")
    if not methods:
        raise InputError("give at least one method")
    return list(methods.values())


def load_scan(image: Path, mask: Path | None = None) -> Scan:
    return Scan(read_grey(image), read_mask(mask) if mask else None)


def registration_memory(fixed: Grid, moving: Grid) -> int:
    """An upper estimate of the bytes that it takes to register and score one pair."""
    return _FIXED_BYTES * fixed.size + _MOVING_BYTES * moving.size


class Stopwatch(event.Listener):
    """The CPU seconds of a `with` block. It stands still while numba compiles or loads a kernel."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._since = 0.0
        self._compiling = 0
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        event.register(_COMPILER, self)
        self._since = time.process_time()
        return self

    def __exit__(self, *_: object) -> None:
        self._lap(0)
        event.unregister(_COMPILER, self)

    def on_start(self, _: event.Event) -> None:
        self._lap(1)

    def on_end(self, _: event.Event) -> None:
        self._lap(-1)

    def _lap(self, change: int) -> None:
        with self._lock:
            now = time.process_time()
            if not self._compiling:
                self.seconds += now - self._since
            self._since, self._compiling = now, max(0, self._compiling + change)
