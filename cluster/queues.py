"""A job queue: its scripts, written by dask-jobqueue, and its commands."""

import functools
import getpass
import inspect
import math
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cluster.errors import ClusterError

_COMMAND_SECONDS = 120


@dataclass(frozen=True)
class Dialect:
    """How a queue lists jobs: one a line, the id first. The patterns apply to the rest."""

    job_class: str
    listing: str
    running: str
    over: str  # ended, and still listed
    stuck: str  # never going to start


_NEVER = "(?!)"

DIALECTS = {
    "slurm": Dialect(
        "slurm.SLURMJob",
        "squeue --all --noheader --user={user} '--format=%i %T %r'",
        running=r"^RUNNING",
        over=r"^COMPLETING",
        stuck=r"Partition(Config|NodeLimit|TimeLimit)|Invalid(Account|QOS)|BadConstraints"
        r"|Max\w*PerJob|launch.failed",
    ),
    "pbs": Dialect("pbs.PBSJob", "qstat", r" R \S+$", r" [CEF] \S+$", _NEVER),
    "sge": Dialect("sge.SGEJob", "qstat -u {user}", r"^(\S+ ){3}R?r ", r"^(\S+ ){3}d", r" Eqw "),
    "lsf": Dialect(
        "lsf.LSFJob", "bjobs -noheader -o 'jobid stat'", r"^RUN", r"^(DONE|EXIT)", _NEVER
    ),
    "htcondor": Dialect(
        "htcondor.HTCondorJob", "condor_q -af:j JobStatus HoldReason", r"^2\b", r"^[34]\b", r"^5\b"
    ),
}


@functools.cache
def _jobqueue() -> Any:
    """Importing it would make Ctrl-C exit with status 0, and fail on any thread but the main."""
    from unittest import mock

    import distributed  # noqa: F401  Loaded first, so that little else meets the stand-in.

    with mock.patch("signal.signal"):
        import dask_jobqueue
    return dask_jobqueue


def job_class(system: str) -> Any:
    module, name = DIALECTS[system].job_class.split(".")
    return getattr(getattr(_jobqueue(), module), name)


def job_keywords(system: str) -> set[str]:
    """What dask-jobqueue accepts for one job of this queue."""
    own, base = job_class(system).__mro__[:2]
    names = {*inspect.signature(own).parameters, *inspect.signature(base).parameters}
    return names - {"base_class_kwargs"}


@dataclass(frozen=True)
class Queue:
    """What each job asks of which queue. `keywords` go to dask-jobqueue as they are."""

    system: str
    jobs: int
    cores: int
    memory: int
    walltime: int
    processes: int | None = None
    listen: Mapping[str, Any] = field(default_factory=dict)  # the scheduler's host and port
    logs: Path | None = None
    shared: Path | None = None  # for the TLS files
    start_timeout: float = 300.0  # for a running job's workers to connect
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        """The end of the walltime that is not counted on: a job's start-up is not seen."""
        return min(300.0, self.walltime / 10)

    @property
    def python(self) -> str:
        return f"{self.keywords.get('python') or shlex.quote(sys.executable)} -P"

    def worker_script(self, name: str, address: str, processes: int, extra: Sequence[str]) -> str:
        """A job of `processes` workers. dask-jobqueue quotes nothing, so `extra` is quoted here."""
        words = ["--nworkers", str(processes), *map(shlex.quote, extra)]
        job = self._job(
            scheduler=address,
            name=name,
            processes=processes,
            worker_command="cluster.supervisor",
            worker_extra_args=words + self._listed("worker_extra_args"),
            job_script_prologue=self._prologue(),
        )
        return str(job.job_script())

    def module_script(self, name: str, arguments: Sequence[str]) -> str:
        """A job that runs `python -m ARGUMENTS`."""
        job = self._job(scheduler="", name=name, processes=1, job_script_prologue=[])
        lines = [*self._prologue(), f"exec {self.python} -m {shlex.join(arguments)}"]
        # dask-jobqueue has no public way to run anything but a worker.
        job._command_template = ("; " if self.system == "htcondor" else "\n").join(lines)
        return str(job.job_script())

    def submit(self, script: str, path: Path) -> str:
        """Save the script, queue it from its own folder, where its logs go, and return its id."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(script, encoding="utf-8")
        job = self._job(processes=1)
        command = shlex.split(job.submit_command) + (["-terse"] * (self.system == "htcondor"))
        piped = getattr(job, "use_stdin", False)
        try:
            answer = _call(command + [path.name] * (not piped), path.parent, script * piped)
        except ClusterError as error:
            raise ClusterError(f"the queue did not take the job {path}: {error}") from None
        if not (found := re.search(job.job_id_regexp, answer)):
            raise ClusterError(f"{command[0]} gave no id for the job {path}; it said: {answer}")
        return found["job_id"]

    def cancel(self, ids: Sequence[str]) -> None:
        _call([*shlex.split(self._job(processes=1).cancel_command), *ids])

    def _prologue(self) -> list[str]:
        return [f"cd {shlex.quote(str(Path.cwd()))}", *self._listed("job_script_prologue")]

    def _listed(self, key: str) -> list[str]:
        """A list that is added to here, so dask-jobqueue would not look in its configuration."""
        import dask.config

        section = self.keywords.get("config_name", self.system)
        configured = dask.config.get(f"jobqueue.{section}.{key}", None)
        return list(self.keywords.get(key, configured) or [])

    def _job(self, **settled: Any) -> Any:
        keywords = {"job_name": "regflow", **self.keywords, "python": self.python}
        # Relative, since a queue's directives cannot hold a path with a space or a percent sign.
        keywords |= {"cores": self.cores, "memory": self.memory, "log_directory": "."}
        return job_class(self.system)(**self._in_dialect(keywords) | settled)

    def _in_dialect(self, keywords: dict[str, Any]) -> dict[str, Any]:
        minutes, seconds = divmod(self.walltime, 60)
        keywords["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        if self.system in ("sge", "lsf") and "account" in keywords:
            keywords["project"] = keywords.pop("account")
        if self.system == "lsf":
            keywords["walltime"] = "{:02}:{:02}".format(*divmod(math.ceil(self.walltime / 60), 60))
        elif self.system == "sge":  # for which dask-jobqueue asks for neither cores nor memory
            keywords.setdefault("resource_spec", f"mem_free={math.ceil(self.memory / 2**20)}M")
            directives = keywords.get("job_extra_directives", [])
            if self.cores > 1 and not any(line.startswith("-pe ") for line in directives):
                keywords["job_extra_directives"] = [f"-pe smp {self.cores}", *directives]
        elif self.system == "htcondor":
            del keywords["walltime"]
            keywords.setdefault("disk", "1GB")
            group = {"accounting_group": keywords.pop("account")} if "account" in keywords else {}
            keywords["job_extra_directives"] = group | keywords.get("job_extra_directives", {})
        return keywords


def listed_jobs(system: str) -> dict[str, str]:
    """The queue's own words on each of this user's jobs that have not ended, by id."""
    dialect = DIALECTS[system]
    command = shlex.split(dialect.listing.format(user=shlex.quote(getpass.getuser())))
    first = r"\s*(\d+\.\d+(?=\s)|\d+)\S*\s+(.*)"
    lines = (re.match(first, line) for line in _call(command).splitlines())
    jobs = {line[1]: " ".join(line[2].split()).removesuffix(" None") for line in lines if line}
    return {job: words for job, words in jobs.items() if not re.search(dialect.over, words)}


def job_log(folder: Path, job_id: str) -> Path:
    """Where a job's errors are: each queue names its files differently, but by the job's id."""
    named = re.compile(rf"(^|[-.][eo]?){re.escape(job_id)}(\.|$)")
    files = sorted(file for file in folder.glob("*") if named.search(file.name))
    files = [file for file in files if file.suffix != ".sh"]
    return next((file for file in files if file.stat().st_size), files[0] if files else folder)


def _call(command: Sequence[str], folder: Path | None = None, stdin: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short.
        )
    except FileNotFoundError:
        raise ClusterError(
            f"there is no command '{command[0]}' here; run regflow where jobs can be submitted"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} did not answer in {_COMMAND_SECONDS} s") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} said: {(done.stderr + done.stdout).strip()}")
    return done.stdout
