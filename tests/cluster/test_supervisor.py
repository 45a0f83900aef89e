from types import SimpleNamespace

import pytest

from cluster import supervisor
from cluster.worker import GAVE_UP


@pytest.mark.parametrize(
    ("endings", "starts", "status"),
    [([0], 1, 0), ([GAVE_UP], 1, 1), ([-9, 1, 0], 3, 0), ([-4] * 100, 5, 1)],
    ids=["driver gone", "cannot connect", "crashes twice", "always crashes"],
)
def test_only_a_worker_that_died_is_started_again(monkeypatch, endings, starts, status):
    started = []

    def start(arguments):
        started.append(arguments)
        return SimpleNamespace(wait=lambda: endings[len(started) - 1])

    monkeypatch.setattr(supervisor, "start_attached", start)
    assert (
        supervisor.main(["ADDRESS", "--name", "j", "--nthreads", "2", "--nworkers", "1"]) == status
    )
    names = [f"j-{number + 1}" for number in range(starts)]
    assert started == [["ADDRESS", "--nthreads", "2", "--name", name] for name in names]
