"""A real `dask scheduler` with real `dask worker` processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import psutil

DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        return unused.getsockname()[1]


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class DaskProcesses:
    def __init__(self, folder, *scheduler_flags, **environment):
        self._folder, self._environment, self._processes = folder, environment, []
        self._file = folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port", "0", "--scheduler-file", self._file, *scheduler_flags
        )

    def _start(self, *arguments, **environment):
        log = self._folder / f"{len(self._processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*DASK, *map(str, arguments), *_LOOPBACK],
                stdout=output,
                stderr=output,
                cwd=self._folder,
                env=os.environ
                | {"DASK_TEMPORARY_DIRECTORY": str(self._folder)}
                | self._environment
                | environment,
            )
        process.log = log
        self._processes.append(process)
        return process

    @property
    def address(self):
        wait_until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        return json.loads(self._file.read_text())["address"]

    def add_workers(self, count, *flags, **environment):
        fixed = ["--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--scheduler-file", self._file]
        workers = [self._start("worker", *fixed, *flags, **environment) for _ in range(count)]
        wait_until(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
        return workers

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for process in self._processes:
            process.kill()
            process.wait()
