import itertools
import time

import numba
import pytest

from regcore.errors import InputError
from regcore.methods import load_method, load_methods
from workflows.scans import Stopwatch


def test_a_repeated_method_runs_once():
    assert [m.name for m in load_methods(["rigid", "affine", "rigid"])] == ["rigid", "affine"]


def test_two_methods_cannot_share_a_name(tmp_path):
    text = load_method("rigid").to_toml().replace('name = "rigid"', 'name = "affine"', 1)
    (tmp_path / "affine.toml").write_text(text)
    with pytest.raises(InputError, match="two different methods"):
        load_methods(["affine", tmp_path / "affine.toml"])


def test_the_stopwatch_stands_still_while_numba_compiles(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "process_time", lambda: next(ticks))
    with Stopwatch() as watch:
        numba.njit(lambda x: x + 1)(1)
    assert 2 <= watch.seconds < next(ticks) / 2
