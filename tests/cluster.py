"""A real Dask scheduler with worker processes, on loopback only.

Use `from cluster import cluster` for a fixture with two workers, or `start_cluster` directly.
"""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
from simulators import wait_until

# Dask listens on every interface, and probes an outside address, unless it is given a host.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LoopbackCluster:
    """`address` is the scheduler's; `workers` maps each worker's address to its process."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.workers = {}

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", ["--port", "0", "--scheduler-file", file], {})
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, count=1, **environment):
        """Start workers, each in a folder of its own, and return their addresses."""
        from distributed import Client

        arguments = [self.address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
        started = [self._start("worker", arguments, environment) for _ in range(count)]
        by_pid = {process.pid: process for process in started}
        with Client(self.address, set_as_default=False) as client:
            wait_until(lambda: by_pid.keys() <= set(client.run(os.getpid).values()))
            added = {a: by_pid[pid] for a, pid in client.run(os.getpid).items() if pid in by_pid}
        self.workers |= added
        return list(added)

    def kill(self, process):
        """End a process and its simulators at once, as the loss of its machine would."""
        if process.poll() is None:
            parent = psutil.Process(process.pid)
            parent.suspend()
            for member in [*parent.children(recursive=True)[::-1], parent]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()

    def _start(self, role, arguments, environment):
        home = self.folder / f"{role}-{len(self.processes)}"
        home.mkdir()
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK],
                cwd=home,
                env=os.environ | {"TMPDIR": str(home)} | environment,
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process


@contextmanager
def start_cluster(folder, *, workers=2):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    running = LoopbackCluster(folder)
    try:
        running.start_scheduler()
        running.add_workers(workers)
        yield running
    finally:
        for process in running.processes:
            running.kill(process)


@pytest.fixture
def cluster(tmp_path_factory):
    with start_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running
