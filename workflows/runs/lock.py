"""One driver to a run folder.

File locks are missing or local to a node on many cluster file systems. So a driver writes a claim
of its own, then withdraws if it finds another that is alive. A claim made on this machine is alive
while its process is; one made elsewhere, while its driver keeps rewriting it.
"""

import contextlib
import json
import os
import platform
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from regcore.errors import InputError
from workflows.runs.store import Store, write_text

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0  # after which a driver on another machine counts as dead


class Claim:
    """This driver's hold on a run folder. `progress` is published with each heartbeat."""

    def __init__(self, store: Store) -> None:
        self.path = _folder(store) / f"{uuid.uuid4().hex}.json"
        self.progress: dict[str, Any] = {}
        self._owner = {"host": platform.node(), "space": _process_space(), "pid": os.getpid()}
        self._owner["born"] = _birth(os.getpid())
        self._writing = threading.Lock()

    def write(self) -> None:
        write_text(self.path, json.dumps({**self._owner, **self.progress, "time": time.time()}))

    def withdraw(self) -> None:
        with self._writing:
            self.path.unlink(missing_ok=True)

    def beat(self, stop: threading.Event) -> None:
        while not stop.wait(BEAT_SECONDS):
            with self._writing, contextlib.suppress(OSError):
                if self.path.exists():
                    self.write()


@contextlib.contextmanager
def claiming(store: Store, say: Callable[[str], None]) -> Iterator[Claim]:
    """Hold the folder, or refuse. `say` explains a wait."""
    claim = Claim(store)
    stop = threading.Event()
    heart = threading.Thread(target=claim.beat, args=(stop,), daemon=True)
    heart.start()
    try:
        claim.write()
        while rival := _live_rival(store, claim, say):
            # Of two drivers that start together both withdraw, and the first one back wins.
            claim.withdraw()
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))
            if other := _read(rival):
                raise refusal(store, other)
            claim.write()
        yield claim
    finally:
        stop.set()
        heart.join()
        claim.withdraw()


def live_driver(store: Store) -> dict[str, Any] | None:
    """The claim of the run's driver, if there seems to be one. Never waits."""
    for claim in filter(None, map(_read, _claims(store))):
        if _is_running(claim) if _is_local(claim) else _age(claim) < SILENCE_SECONDS:
            return claim
    return None


def refusal(store: Store, claim: dict[str, Any]) -> InputError:
    return InputError(
        f"{store.run} is in use by another regflow (process {claim['pid']} on {claim['host']}); "
        "wait for it, stop it, or use another --out"
    )


def _live_rival(store: Store, own: Claim, say: Callable[[str], None]) -> Path | None:
    """Another live driver's claim. Those of dead drivers are removed."""
    for path in _claims(store):
        if path != own.path:
            claim = _read(path)
            if claim and (_is_running(claim) if _is_local(claim) else _beats(path, claim, say)):
                return path
            path.unlink(missing_ok=True)
    return None


def _beats(path: Path, claim: dict[str, Any], say: Callable[[str], None]) -> bool:
    """Watches for a change, since the two machines' clocks may differ by minutes."""
    if _age(claim) > 3600:
        return False
    say(f"Watching for up to {SILENCE_SECONDS:.0f} s whether the driver on {claim['host']} lives.")
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (now := _read(path)) != claim:
            return now is not None
    return False


def _folder(store: Store) -> Path:
    return store.root / "drivers"


def _claims(store: Store) -> list[Path]:
    return sorted(_folder(store).glob("[!.]*.json"))


def _read(path: Path) -> dict[str, Any] | None:
    try:
        claim = json.loads(path.read_bytes())
        return claim if {"host", "space", "pid", "born", "time"} <= claim.keys() else None
    except (OSError, ValueError, AttributeError):
        return None


def _age(claim: dict[str, Any]) -> float:
    return time.time() - claim["time"]


def _is_local(claim: dict[str, Any]) -> bool:
    return (claim["host"], claim["space"]) == (platform.node(), _process_space())


def _is_running(claim: dict[str, Any]) -> bool:
    """The start time tells the driver from a later process that was given its number."""
    born = _birth(claim["pid"])
    return born is not None and abs(born - claim["born"]) < 2


def _birth(pid: int) -> float | None:
    """Seconds from boot, which setting the clock does not change."""
    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    except psutil.Error:
        pass
    return None


def _process_space() -> str:
    """Containers can share a host name and not their process numbers."""
    try:
        return str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return ""
