"""dask's settings for the schedulers and workers that are started here."""

from typing import Any

# Left alone, an idle dask process samples itself a hundred times a second and serves its state
# over plain HTTP. It also pauses a worker near its memory limit so as to spill results, which
# here are tiny: the pause would never end.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.log-length": 10,
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.log-length": 100,
    "distributed.client.scheduler-info-interval": "1h",
    "distributed.deploy.cluster-repr-interval": "1h",
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.terminate": False,
    "distributed.worker.profile.enabled": False,
}

LOOPBACK = "127.0.0.1"

# dask opens an HTTP port even with no dashboard, and by default on every interface.
HTTP_ADDRESS = f"{LOOPBACK}:0"
