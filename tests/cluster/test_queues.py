"""Every queue's scripts as text, and its commands against stand-ins that answer as it does."""

import re
import shlex
import subprocess
import sys

import dask.config
import pytest

from cluster.errors import ClusterError, log_excerpt
from cluster.queues import DIALECTS, Queue, job_log, listed_jobs

AWKWARD = "/a b/Müller's $HOME;`x`.pem"

DIRECTIVES = {
    "slurm": [
        *("#SBATCH -p short", "#SBATCH -A lab", "#SBATCH --cpus-per-task=8"),
        *("#SBATCH --mem=16G", "#SBATCH -t 26:30:00"),
    ],
    "pbs": [
        *("#PBS -q short", "#PBS -A lab", "#PBS -l select=1:ncpus=8:mem=16GB"),
        "#PBS -l walltime=26:30:00",
    ],
    "sge": [
        *("#$ -q short", "#$ -P lab", "#$ -pe smp 8", "#$ -l mem_free=16384M"),
        "#$ -l h_rt=26:30:00",
    ],
    "lsf": [
        *("#BSUB -q short", '#BSUB -P "lab"', "#BSUB -n 8", '#BSUB -R "span[hosts=1]"'),
        *("#BSUB -M 17180", "#BSUB -W 26:30"),
    ],
    "htcondor": [
        *("accounting_group = lab", "MY.DaskWorkerCores = 8", "Queue"),
        f"MY.DaskWorkerMemory = {16 * 2**30}",
    ],
}


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    """No real queue is within reach. `commands(name, answer)` makes a stand-in."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def make(name, answer, status=0):
        heard = tmp_path / f"{name}.heard"
        lines = ["#!/bin/sh", f'{{ echo "$@"; /bin/cat; }} > {shlex.quote(str(heard))}']
        lines += [f"printf %s {shlex.quote(answer)}", f"exit {status}"]
        (folder / name).write_text("\n".join(lines))
        (folder / name).chmod(0o755)
        return heard

    return make


def queue_of(system, **keywords):
    usual = {"account": "lab"} | ({} if system == "htcondor" else {"queue": "short"})
    usual |= {"lsf_units": "mb", "use_stdin": True} if system == "lsf" else {}
    return Queue(system, 4, 8, 16 * 2**30, 26 * 3600 + 1800, keywords=usual | keywords)


def shell_part(system, script):
    """What the node's shell runs. HTCondor's arguments double both kinds of quote."""
    if system != "htcondor":
        return script
    (line,) = (line for line in script.splitlines() if line.startswith("Arguments = "))
    inner = line.removeprefix("Arguments = \"-c '").removesuffix("'\"")
    return inner.replace('""', '"').replace("''", "'")


def words_run(system, script):
    """Run a script whose Python only prints its arguments."""
    ran = subprocess.run(["/bin/sh", "-c", shell_part(system, script)], capture_output=True)
    return ran.stdout.decode().splitlines()


@pytest.mark.parametrize("system", DIALECTS)
def test_a_job_asks_for_what_the_file_says(system):
    script = queue_of(system).worker_script("job1", "tls://head:1", 4, [])
    assert set(DIRECTIVES[system]) <= set(script.splitlines())
    assert f"{shlex.quote(sys.executable)} -P -m cluster.supervisor" in shell_part(system, script)


@pytest.mark.parametrize("system", DIALECTS)
def test_scripts_run_the_prologue_then_pass_every_word_as_it_is(system, tmp_path, monkeypatch):
    home = tmp_path / "my study's 100%"
    home.mkdir()
    monkeypatch.chdir(home)
    printer = '/bin/sh -c \'printf "%s\\n" "$@"\' python'
    queue = queue_of(system, python=printer, job_script_prologue=["pwd", 'echo "two  words"'])
    start = [str(home), "two  words", "-P", "-m"]

    words = words_run(system, queue.worker_script("job7", "tls://h:1", 4, ["--tls-key", AWKWARD]))
    assert words[:6] == [*start, "cluster.supervisor", "tls://h:1"]
    options = dict(zip(words[6::2], words[7::2], strict=True))
    wanted = {"--name": "job7", "--nworkers": "4", "--nthreads": "2", "--tls-key": AWKWARD}
    assert wanted.items() <= options.items()

    script = queue.module_script("driver", ["module", AWKWARD])
    assert words_run(system, script) == [*start, "module", AWKWARD]


def test_dasks_own_configuration_fills_in_what_the_file_leaves_out():
    site = {"job-script-prologue": ["module load site"], "queue": "usual"}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        lines = Queue("slurm", 1, 1, 10**9, 60).worker_script("j", "address", 1, []).splitlines()
        assert {"module load site", "#SBATCH -p usual"} <= set(lines)
        assert "module load" not in queue_of("slurm", job_script_prologue=[]).module_script(
            "j", ["m"]
        )


def test_a_sites_own_parallel_environment_replaces_ours():
    queue = queue_of("sge", job_extra_directives=["-pe threaded 8"])
    script = queue.worker_script("job1", "address", 1, [])
    assert [line for line in script.splitlines() if "-pe" in line] == ["#$ -pe threaded 8"]


@pytest.mark.parametrize(
    ("system", "submit", "answer", "job", "heard", "cancel"),
    [
        ("slurm", "sbatch", "Submitted batch job 812\n", "812", "job.sh\n", "scancel"),
        ("pbs", "qsub", "812.head1.lab\n", "812", "job.sh\n", "qdel"),
        ("sge", "qsub", 'Your job 812 ("regflow") has been submitted', "812", "job.sh\n", "qdel"),
        ("lsf", "bsub", "Job <812> is submitted to queue <q2>.", "812", "\nSCRIPT", "bkill"),
        ("htcondor", "condor_submit", "812.0 - 812.0\n", "812.0", "-terse job.sh\n", "condor_rm"),
    ],
)
def test_submitting_and_cancelling(commands, tmp_path, system, submit, answer, job, heard, cancel):
    submitted, cancelled = commands(submit, answer), commands(cancel, "")
    assert queue_of(system).submit("SCRIPT", tmp_path / "logs/job.sh") == job
    assert submitted.read_text() == heard
    queue_of(system).cancel([job, "9"])
    assert cancelled.read_text() == f"{job} 9\n"


def test_a_refusal_is_told_in_the_queues_words(commands, tmp_path):
    queue, path = queue_of("pbs"), tmp_path / "job.sh"
    with pytest.raises(ClusterError, match="there is no command 'qsub' here"):
        queue.submit("", path)
    commands("qsub", "qsub: Unknown queue", status=170)
    with pytest.raises(ClusterError, match=f"{path}: qsub said: qsub: Unknown queue"):
        queue.submit("", path)
    commands("qsub", "hello")
    with pytest.raises(ClusterError, match=r"gave no id.*hello"):
        queue.submit("", path)


LISTINGS = {
    "slurm": (
        "squeue",
        "1 RUNNING None\n2 PENDING Priority\n3 COMPLETING None\n4 PENDING PartitionTimeLimit\n",
    ),
    "pbs": (
        "qstat",
        "Job id      Name     User  Time Use S Queue\n----------  -------  ----  -------- - -----\n"
        "1.head1     regflow  ann   00:01:02 R short\n2.10-0-0-1  regflow  ann          0 Q short\n"
        "3.head1     regflow  ann   00:09:00 C short\n",
    ),
    "sge": (
        "qstat",
        "job-ID prior name user state submit/start at queue slots\n-------------------\n"
        "  1 0.55 regflow ann r   01/02/2026 10:00:00 short@n1 8\n"
        "  2 0.00 regflow ann qw  01/02/2026 10:00:00 8\n"
        "  3 0.55 regflow ann dr  01/02/2026 10:00:00 short@n1 8\n"
        "  4 0.00 regflow ann Eqw 01/02/2026 10:00:00 8\n",
    ),
    "lsf": ("bjobs", "1 RUN\n2 PEND\n3 EXIT\n"),
    "htcondor": (
        "condor_q",
        "1.0 2 undefined\n2.0 1 undefined\n3.0 3 undefined\n4.0 5 Error from slot1@n1\n",
    ),
}


@pytest.mark.parametrize("system", DIALECTS)
def test_listings_tell_running_from_waiting_ended_and_stuck(commands, system):
    """Job 1 runs, 2 waits, 3 has ended, and 4, where the queue has such a state, is stuck."""
    commands(*LISTINGS[system])
    jobs = {job.removesuffix(".0"): words for job, words in listed_jobs(system).items()}
    stuck = set() if system in ("pbs", "lsf") else {"4"}
    assert jobs.keys() == {"1", "2"} | stuck
    assert {job for job in jobs if re.search(DIALECTS[system].running, jobs[job])} == {"1"}
    assert {job for job in jobs if re.search(DIALECTS[system].stuck, jobs[job])} == stuck


@pytest.mark.parametrize(
    ("job", "name"),
    [
        ("12", "regflow-12.err"),
        ("12", "12.head1.ER"),
        ("12", "regflow.e12"),
        ("12", "regflow.o12"),
        ("12.0", "worker-12.0.err"),
    ],
)
def test_a_jobs_log_is_found_by_its_id(tmp_path, job, name):
    for other in ("regflow-112.err", "regflow.e120", "worker.sh"):
        (tmp_path / other).write_text("another's")
    (tmp_path / name).write_text("".join(f"line {number}\n" for number in range(2000)))
    assert job_log(tmp_path, job) == tmp_path / name
    told = log_excerpt(tmp_path / name)
    assert told.endswith("line 1999")
    assert "line 1900" not in told


def test_dask_jobqueue_leaves_ctrl_c_alone_and_loads_on_any_thread():
    code = (
        "import signal; from concurrent.futures import ThreadPoolExecutor\n"
        "from cluster.queues import job_class\n"
        "before = signal.getsignal(signal.SIGINT)\n"
        "ThreadPoolExecutor().submit(job_class, 'slurm').result()\n"
        "assert signal.getsignal(signal.SIGINT) is before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
