import pytest

from cluster import connect
from cluster.errors import ClusterError
from cluster.pool import Needs
from cluster.queues import Queue
from cluster.sizing import Layout


@pytest.mark.parametrize(("named", "chosen"), [("10.0.0.7", "10.0.0.7"), ("127.0.1.1", "routed")])
def test_nodes_are_not_sent_to_their_own_loopback(monkeypatch, named, chosen):
    monkeypatch.setattr(connect.socket, "gethostbyname", lambda name: named)
    monkeypatch.setattr(connect, "get_ip", lambda: "routed")
    assert connect.own_address() == chosen


def test_a_network_that_the_driver_lacks_is_named(tmp_path):
    queue = Queue("slurm", 1, 1, 10**9, 60, listen={"interface": "ib99"}, shared=tmp_path)
    opened = connect.queue_pool(queue, Layout(1, 1), Needs(str), tmp_path / "logs")
    with pytest.raises(ClusterError, match=r"cannot listen on interface ib99: .*'lo"), opened:
        pass
