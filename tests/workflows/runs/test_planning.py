"""What is told or refused before any work."""

import pytest

from regcore.errors import InputError
from workflows.runs import Options, Task, open_run

GB = 10**9


def small(folder, number):
    return {}


def large(folder, number):
    return {}


def tasks(function, count, **needs):
    return [Task(function, {"number": n}, f"task {n}", **needs) for n in range(count)]


@pytest.fixture
def queue(tmp_path):
    path = tmp_path / "queue.toml"
    path.write_text('scheduler="slurm"\njobs=5\ncores=8\nmemory="16GB"\nwalltime="1:00:00"')
    return path


def test_a_dry_run_tells_of_all_phases_at_once_and_writes_nothing(tmp_path, queue, capsys):
    with open_run(tmp_path / "run", "toy", Options(cluster=queue, dry_run=True)) as run:
        results = run.compute(tasks(small, 10, disk=10**6))
        run.compute(tasks(large, 2, memory=7 * GB))
    assert {result.status for result in results} == {"pending"}
    assert not run.folder.exists()
    told = capsys.readouterr().out
    for words in [
        "Tasks:   12, of which 12 to do\n  small: 10 of 10\n  large: 2 of 2\n",
        "Memory:  about 7.3 GB a worker\n",
        "Disk:    about 10 MB, of ",
        "Workers: in 5 slurm jobs with 2 workers of 4 threads each\n",
        "#SBATCH --cpus-per-task=8\n",
        "--nthreads 4",
        "--nworkers 2 --tls-ca-file",
    ]:
        assert told.count(words) == 1


def test_a_dry_run_counts_what_is_done_and_changes_no_file(compute, tmp_path, capsys):
    def snapshot():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    compute(tasks(small, 2))
    before = snapshot()
    with pytest.warns(match="the results may take 3000 TB"):
        compute(tasks(small, 5, disk=10**15), dry_run=True)
    assert "5, of which 3 to do" in capsys.readouterr().out
    assert snapshot() == before


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_task_that_cannot_fit_is_refused_before_the_start(compute, queue, tmp_path, dry_run):
    work = [*tasks(small, 3), *tasks(large, 1, memory=20 * GB)]
    with pytest.raises(InputError, match="needs about 20 GB of memory, and a job has 16 GB; raise"):
        compute(work, scheduler=None, cluster=queue, dry_run=dry_run)
    with pytest.raises(InputError, match="this machine has"):
        compute(tasks(large, 1, memory=10**15), scheduler=None, dry_run=dry_run)
    assert not (tmp_path / "run/logs").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 0}, "--workers must be"),
        ({"threads": 1.5}, "--threads must be"),
        ({"seed": -1}, "--seed must be"),
        ({"cluster": "a", "scheduler": "b"}, "give one"),
        ({"cluster": "a", "workers": 2}, "set jobs and cores"),
        ({"scheduler": "b", "workers": 2}, "has its own workers"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Options(**options)
