"""A real Dask cluster of processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client
from helpers import SMALL, append, assert_same_tables

import hivcal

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


def test_a_worker_with_another_version_is_refused(cluster, cli):
    cluster.add_worker(before="import hivcal.version; hivcal.version.__version__ = '0.0.1'")
    assert "has hivcal 0.0.1" in cli("sample", SMALL, "--scheduler", cluster.address, expect=2).err


def test_an_unreachable_scheduler_is_explained(cli, monkeypatch):
    monkeypatch.setattr("hivcal.execution.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "no Dask scheduler answers" in cli("sample", SMALL, "--scheduler", address, expect=2).err
