"""A real Dask cluster of processes, on loopback."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster
from helpers import SMALL, append, assert_same_tables

import hivcal
from hivcal.analysis.budgets.search import Accuracy
from hivcal.errors import ClusterError
from hivcal.inference.control import Deadline
from hivcal.store.chunks import Chunks

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        port = free_port()
        self.address, self.folder, self.processes = f"tcp://127.0.0.1:{port}", folder, []
        self.start("scheduler", "--port", port)

    def start(self, *arguments, before=""):
        code = f"{before}\nfrom dask.cli import run_cli\nrun_cli()"
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        self.processes.append(
            subprocess.Popen([sys.executable, "-c", code, *map(str, arguments), *local], cwd=self.folder, **QUIET)
        )
        return self.processes[-1]

    def add_worker(self, before=""):
        with Client(self.address, timeout=60, set_as_default=False) as client:
            count = len(client.nthreads())
            worker = self.start("worker", self.address, "--nthreads", 1, "--no-nanny", before=before)
            client.wait_for_workers(count + 1, timeout=60)
        return worker


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        made.add_worker()
        yield made
    finally:
        for process in made.processes:
            process.kill()
            process.wait()


def test_a_sample_survives_the_loss_of_a_worker(cluster, tmp_path):
    doomed = cluster.add_worker()

    def kill_midway():
        while len(list(tmp_path.glob("samples/*.parquet"))) < 8:
            time.sleep(0.005)
        os.kill(doomed.pid, signal.SIGKILL)

    threading.Thread(target=kill_midway, daemon=True).start()
    hivcal.sample(SMALL, 1e6, scheduler=cluster.address, out=tmp_path)
    assert doomed.poll() == -signal.SIGKILL
    assert_same_tables(tmp_path, hivcal.sample(SMALL, 1e6).path)


@pytest.mark.parametrize("method", ["smc", "imis", "imis-flat"])
def test_fits_and_scenarios_equal_the_plain_run(cluster, small, method):
    append(small / "study.toml", "[imis]\nresample = 200\nfirst_draws = 200\n[imis-flat]\nbatches = 3\nstages = 3")
    runs = []
    for scheduler in None, cluster.address:
        runs.append(hivcal.fit(small, method=method, size=30, years=2020, scheduler=scheduler).path)
        hivcal.run_scenario(runs[-1], scheduler=scheduler)
    assert_same_tables(*runs)


def test_an_allocation_equals_the_plain_run(cluster, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr("hivcal.analysis.budgets.setting.DETAILED_SETS", 2)
    monkeypatch.setattr("hivcal.analysis.budgets.setting.SMOOTH", Accuracy(1e-2, 1e-2, 2))
    question = {"from_year": 2020, "to_year": 2022, "minimise": "deaths", "total": 400_000, "sets": 190}
    plain = shutil.copytree(fitted, tmp_path / "plain")
    hivcal.allocate(fitted, scheduler=cluster.address, **question)
    hivcal.allocate(plain, **question)
    assert_same_tables(fitted, plain)


def test_a_worker_with_another_version_is_refused(cluster, cli):
    cluster.add_worker(before="import hivcal.version; hivcal.version.__version__ = '0.0.1'")
    assert "has hivcal 0.0.1" in cli("sample", SMALL, "--scheduler", cluster.address, expect=2).err


def test_an_unreachable_scheduler_is_explained(cli, monkeypatch):
    monkeypatch.setattr("hivcal.execution.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "no Dask scheduler answers" in cli("sample", SMALL, "--scheduler", address, expect=2).err


def test_tls_without_certificates_is_explained(cli):
    address = f"tls://127.0.0.1:{free_port()}"
    assert "distributed.comm.tls" in cli("sample", SMALL, "--scheduler", address, expect=2).err


@pytest.fixture
def empty_cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **options) as made:
        yield made


def test_an_adaptive_cluster_starts_workers_for_the_work(empty_cluster):
    empty_cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    run = hivcal.sample(SMALL, 9000, scheduler=empty_cluster.scheduler_address)
    assert [logger.level for logger in loggers] == levels and logging.CRITICAL not in levels
    assert_same_tables(run.path, hivcal.sample(SMALL, 9000).path)


@pytest.mark.parametrize("has_budget", [True, False])
def test_a_run_that_loses_every_worker_ends_and_can_be_resumed(
    empty_cluster, tmp_path, monkeypatch, caplog, has_budget
):
    deadline, write = Deadline(), Chunks.write

    def write_and_lose_the_workers(*arguments):
        write(*arguments)
        empty_cluster.scale(0)
        empty_cluster.sync(empty_cluster._correct_state)
        if has_budget:
            deadline.time = time.time()

    empty_cluster.scale(1)
    with monkeypatch.context() as patch:
        patch.setattr(Chunks, "write", write_and_lose_the_workers)
        patch.setattr("hivcal.operations.run.session.Deadline", lambda: deadline)
        patch.setattr("hivcal.execution.cluster.LOOK_SECONDS", 0.1)
        arguments = {"n": 40_000, "out": tmp_path, "scheduler": empty_cluster.scheduler_address}
        if has_budget:
            assert (
                hivcal.sample(SMALL, max_time="1h", **arguments).info["steps"]["sample"]["stopped_by"] == "--max-time"
            )
            assert "wound up here" in caplog.text
        else:
            empty_cluster.wait_for_workers(1)
            patch.setattr("hivcal.execution.cluster.NO_WORKER_SECONDS", 0.3)
            with pytest.raises(ClusterError, match="same command to resume"):
                hivcal.sample(SMALL, **arguments)
            assert "has no workers" in caplog.text
    assert not hivcal.status(tmp_path)["is_finished"] and list(tmp_path.glob("samples/*.parquet"))
    assert_same_tables(hivcal.sample(SMALL, 40_000, out=tmp_path).path, hivcal.sample(SMALL, 40_000).path)
