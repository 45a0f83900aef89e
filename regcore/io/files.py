"""What all readers and writers share: naming the file in every error, and writing atomically."""

import contextlib
import os
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from regcore.errors import InputError, RegflowWarning

PathLike: TypeAlias = str | os.PathLike[str]

_STAND_INS = {
    b"version https://git-lfs": "is a Git LFS pointer, not the file itself; run `git lfs pull`",
    b"/annex/objects/": "is a git-annex pointer, not the file itself; run `datalad get` on it",
    b"<!doctype html": "is a web page, not the file itself; download it again",
    b"<html": "is a web page, not the file itself; download it again",
}


def warn(path: object, message: str) -> None:
    warnings.warn(f"{path}: {message}", RegflowWarning, stacklevel=2)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into an error that names it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None
    except RegflowWarning:  # Raised by a caller's own warning filter.
        raise
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise InputError(f"{path}: is damaged, or not what its name says ({cause})") from error


def check_file(path: Path) -> None:
    """Refuse what is missing, empty, or only stands in for a file."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path}: is a link to {path.readlink()}, which does not exist")
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    if not path.is_file():
        raise InputError(f"{path}: is not a regular file")
    start = first_bytes(path, 64).lower()
    if not start:
        raise InputError(f"{path}: the file is empty")
    for mark, cause in _STAND_INS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: {cause}")


def check_not_input(out: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse to write over a file that the same command reads."""
    for path in map(Path, inputs):
        if Path(out).exists() and path.exists() and path.samefile(out):
            raise InputError(f"{out}: is also an input, and would be lost; give another --out")


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A place beside `path` to write a file or folder, which takes its name only on success."""
    final = Path(path)
    final.parent.mkdir(parents=True, exist_ok=True)
    mark = uuid.uuid4().hex[:12]
    draft, old = (final.with_name(f".{mark}.{kind}.{final.name[-100:]}") for kind in ("new", "old"))
    try:
        yield draft
        if draft.is_dir() and final.is_dir():
            final.rename(old)
        elif final.is_dir():
            raise InputError(f"{final}: is a folder, so a file cannot be written there")
        draft.replace(final)
    finally:
        for leftover in (draft, old):
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)
