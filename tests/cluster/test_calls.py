import random
from collections import defaultdict

from cluster.calls import Backlog, Call


def backlog_of(*groups):
    backlog = Backlog()
    for number, group in enumerate(groups):
        backlog.add(Call(f"{group}{number}", abs, group))
    return backlog


def test_a_worker_keeps_its_group_and_another_takes_a_free_one():
    backlog = backlog_of("a", "b", "a", "c", "b")
    assert backlog.take("b").key == "b1"
    assert backlog.take("", taken={"a", "b"}).key == "c3"
    assert backlog.take("b").key == "b4"


def test_a_worker_with_no_free_group_helps_with_the_longest():
    assert backlog_of("a", "b", "b").take("c", taken={"a", "b"}).key == "b1"


def test_every_call_is_taken_once_and_in_its_groups_order():
    chance = random.Random(0)
    groups = chance.choices(["", "a", "b", "c"], k=200)
    backlog, taken = backlog_of(*groups), defaultdict(list)
    while backlog:
        call = backlog.take(chance.choice(groups), set(chance.sample(groups, 3)))
        taken[call.group].append(call.key)
    assert taken == {g: [f"{g}{n}" for n, h in enumerate(groups) if h == g] for g in set(groups)}
