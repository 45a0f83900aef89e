import random

import pytest

from cluster.sizing import Machine, fit, size_text

GB = 10**9
NODE = Machine(cores=8, memory=32 * GB, free_memory=16 * GB)


@pytest.mark.parametrize(
    ("memory", "tasks", "workers", "threads", "expected"),
    [
        (1, 100, None, None, (8, 1)),
        (7, 100, None, None, (2, 4)),
        (20, 100, None, None, (1, 8)),
        (1, 2, None, None, (2, 4)),
        (1, 100, None, 4, (2, 4)),
        (1, 100, 3, None, (3, 1)),
        (7, 100, 4, 2, (4, 2)),
    ],
)
def test_layouts_that_meet_every_wish(memory, tasks, workers, threads, expected):
    layout = fit(NODE, memory * GB, tasks, workers, threads)
    assert (layout.workers, layout.threads, layout.notes) == (*expected, ())


@pytest.mark.parametrize(
    ("memory", "workers", "threads", "note"),
    [
        (10, 8, None, "only 3 of 8 workers fit"),
        (1, 12, None, "12 workers share 8 cores"),
        (1, 4, 4, "each task gets 2 of 4 threads"),
    ],
)
def test_a_wish_that_does_not_fit_is_told(memory, workers, threads, note):
    (told,) = fit(NODE, memory * GB, 100, workers, threads).notes
    assert note in told


def test_cores_and_memory_are_never_oversubscribed():
    chance = random.Random(0)
    for _ in range(2000):
        cores, total = chance.randint(1, 128), chance.randint(1, 512) * GB
        machine = Machine(cores, total, chance.randint(0, total))
        memory = chance.randint(1, total // chance.choice([1, 100]))
        workers = chance.choice([None, chance.randint(1, cores)])
        threads = chance.choice([None, chance.randint(1, 256)])
        layout = fit(machine, memory, chance.randint(1, 300), workers, threads)
        assert 1 <= layout.workers * layout.threads <= cores
        assert layout.workers * memory <= total


def test_sizes_in_words():
    sizes = [size_text(size) for size in (2e3, 1.26e6, 340e6, 5.3e9, 2e13)]
    assert sizes == ["2 kB", "1.3 MB", "340 MB", "5.3 GB", "20 TB"]
