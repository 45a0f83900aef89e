"""The three workflows through the queue, each against the same run on this machine."""

import subprocess
import sys

import pandas as pd
import pytest

import workflows

pytestmark = pytest.mark.slurm


def regflow(*words, cwd):
    command = [sys.executable, "-Pm", "workflows.cli", *map(str, words)]
    ended = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def assert_same_numbers(run, other, name):
    ours, expected = (pd.read_csv(folder / name, dtype=str) for folder in (run, other))
    timings = ours.filter(like="seconds").columns
    assert set(ours["status"]) == {"ok"}
    pd.testing.assert_frame_equal(ours.drop(columns=timings), expected.drop(columns=timings))
    assert (run / "report.html").stat().st_size > 0


def test_pairs_with_the_driver_itself_in_the_queue(study, slurm, queue, cohort, cli):
    """The working folder holds a stranger's cluster.py, and the run's name is awkward."""
    (study.folder / "cluster.py").write_text("raise SystemExit('a stranger was imported')")
    study.run = study.folder / "Müller's run; 100%"
    command = ["pairs", cohort, "--method", "rigid", "--out"]
    assert cli(*command, study.folder / "here", "--scheduler", "synchronous").status == 0

    said = regflow("submit", *queue(), "--", *command, study.run.name, cwd=study.folder)
    assert said.startswith("Submitted job ")
    study.wait(lambda: workflows.status(study.run).state not in ("queued", "running"))
    assert ": finished\n6 done, 0 failed, 0 left" in regflow("status", study.run, cwd="/")
    assert "submitted job" in (study.run / "run.log").read_text()
    assert_same_numbers(study.run, study.folder / "here", "pairs.csv")
    study.wait(lambda: not slurm.jobs())


def test_cancelling_a_submitted_driver_cancels_its_workers(study, slurm, queue, cohort):
    options = queue(memory="31GB", driver={"memory": "4GB"})  # The workers' job must wait.
    said = regflow("submit", *options, "--", "pairs", cohort, "--out", study.run, cwd=study.folder)
    study.wait(lambda: sorted(slurm.jobs().values()) == ["PENDING", "RUNNING"])
    slurm.ask("scancel", said.split()[2].rstrip("."))
    study.wait(lambda: not slurm.jobs())
    study.wait(lambda: workflows.status(study.run).state == "stopped")
    assert "It was interrupted" in str(workflows.status(study.run))
