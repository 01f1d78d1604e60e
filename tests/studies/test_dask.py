"""The same numbers from a real Dask cluster on loopback, though a worker dies; and a word when all do."""

import itertools
import socket
import subprocess
import sys
import time

import pytest

import pdloc
import sim
from benchmarks.common import EIGHT_M
from pdloc.base.parallel import ordered_map
from pdloc.errors import PdlocWarning

distributed = pytest.importorskip("distributed")
# Dask leaves sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
SITE = pdloc.Site.from_positions(EIGHT_M)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        *dask,
        "worker",
        address,
        *local,
        "--nthreads",
        "1",
        "--no-nanny",
        "--local-directory",
        str(tmp_path),
    ]
    commands = [[*dask, "scheduler", "--port", str(port), *local], worker, worker]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path) for command in commands]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_studies_and_surveys_are_the_same_on_a_cluster_that_loses_a_worker(cluster):
    address, (_, worker, _) = cluster

    def kill_midway(done, total):
        if done >= total / 3 and worker.poll() is None:
            worker.kill()
            time.sleep(0.1)

    study = sim.montecarlo(SITE, trials=500, scheduler=address, progress=kill_midway)
    assert worker.poll() is not None
    assert study.to_dict() == sim.montecarlo(SITE, trials=500).to_dict()
    scope = sim.SimulatedDigitizer(sim.Scenario.build(SITE, [{"position_m": [6, 5], "events": 100}]))
    assert pdloc.locate(scope, SITE, scheduler=address).to_json() == pdloc.locate(scope, SITE).to_json()


def test_the_loss_of_the_last_worker_is_told_and_a_new_one_carries_on(cluster, monkeypatch):
    address, processes = cluster
    monkeypatch.setattr("pdloc.base.parallel._ROLL_CALL_S", 0.1)
    results = ordered_map(abs, range(0, -100, -1), scheduler=address)

    def kill_workers():
        for worker in processes[1:]:
            worker.kill()
            worker.wait()

    def start_worker(message):
        told.append(message)
        processes.append(subprocess.Popen(processes[1].args, stderr=subprocess.DEVNULL))

    told = []
    assert next(results) == 0
    kill_workers()
    with monkeypatch.context() as patch:
        patch.setattr("pdloc.base.parallel.warn", start_worker)
        assert list(itertools.islice(results, 30)) == list(range(1, 31))
    assert len(told) == 1
    kill_workers()
    monkeypatch.setattr("pdloc.base.parallel._WORKER_WAIT_S", 0.2)
    with (
        pytest.warns(PdlocWarning, match="lost its last worker; waiting"),
        pytest.raises(pdloc.PdlocError, match="lost its last worker, and none joined"),
    ):
        list(results)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("pdloc.base.parallel._CONNECT_TIMEOUT_S", 1)
    with pytest.raises(pdloc.PdlocError, match="no Dask scheduler answers"):
        sim.montecarlo(SITE, scheduler=f"tcp://127.0.0.1:{free_port()}")
