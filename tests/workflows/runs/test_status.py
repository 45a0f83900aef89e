import io
import signal
import sys

import pytest

import workflows
from regcore.errors import InputError
from workflows.runs import Options, Task, open_run, progress
from workflows.runs.interrupts import Interrupts
from workflows.runs.wording import duration


def pair(folder, number):
    if number >= 2:
        raise InputError("scan7.nii: is truncated" if number < 7 else "scan9.nii: is constant")


def pairs(count):
    return [Task(pair, {"number": number}, f"pair {number}") for number in range(count)]


def test_status_groups_failures_by_their_cause(compute, cli, tmp_path):
    compute(pairs(8))
    assert cli("status", tmp_path / "run").out.splitlines()[:7] == [
        f"{tmp_path / 'run'}: finished",
        "2 done, 6 failed, 0 left",
        "Failed:",
        "  pair 2, pair 3, pair 4 and 2 more:",
        "    scan7.nii: is truncated",
        "  pair 7:",
        "    scan9.nii: is constant",
    ]


def test_a_run_that_stopped_after_its_last_task_is_not_finished(compute, tmp_path):
    options = Options(scheduler="synchronous")
    with pytest.raises(OSError), open_run(tmp_path / "run", "toy", options) as run:
        run.compute(pairs(1))
        assert workflows.status(run.folder).state == "running"
        raise OSError("the report could not be written")
    assert "stopped. It stopped because: the report" in str(workflows.status(run.folder))
    compute(pairs(1))
    assert workflows.status(run.folder).state == "finished"


def test_status_of_what_is_no_run(cli, tmp_path):
    for folder, words in [(tmp_path, "it has no run.json"), (tmp_path / "x", "no such folder")]:
        status, _, error = cli("status", folder)
        assert status == 2
        assert words in error


def test_time_to_go_weighs_each_kind_of_task_by_its_own_times():
    tally = progress.Tally(["quick"] * 11 + ["slow"] * 3 + ["unseen"])
    assert tally.text() == "0 of 15, waiting for workers"
    tally.workers = 2
    tally.count("quick", True, 2)
    tally.count("slow", True, 100)
    tally.count("slow", False, 0)
    assert tally.seconds_to_go() == (10 * 2 + 100 + 51) / 2
    assert tally.text() == "3 of 15, 1 failed, 2 workers, about 86 s to go"
    assert [duration(seconds) for seconds in (600, 7500)] == ["10 min", "2 h 5 min"]


def test_time_to_go_forgets_a_first_task_that_compiled():
    tally = progress.Tally(["pair"] * 12)
    tally.workers = 1
    for seconds in (60, 2):
        tally.count("pair", True, seconds)
    assert tally.seconds_to_go() == 20


def test_a_terminal_gets_a_bar_and_the_log_plain_lines(compute, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_LINE_SECONDS", 0)
    compute(pairs(2))
    assert "\x1b[" in terminal.getvalue()
    assert "2 of 2, 1 worker" in terminal.getvalue()
    log = (tmp_path / "run/run.log").read_text()
    assert "toy: 1 of 2, 1 worker, about 0 s to go\n" in log
    assert "done pair 1 in " in log
    assert "\x1b" not in log


def test_a_signal_waits_while_workers_start_and_later_ones_spare_the_tidying():
    interrupts, steps = Interrupts(), []
    with interrupts.handled():
        with pytest.raises(KeyboardInterrupt), interrupts.deferred():
            signal.raise_signal(signal.SIGTERM)
            steps.append("started")
        for _ in range(2):
            signal.raise_signal(signal.SIGTERM)
        steps.append("tidied")
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
    assert steps == ["started", "tidied"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
