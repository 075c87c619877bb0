"""Fixtures for every test: the command line in this process, and the folder of real data."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from mccli.cli.common import hold_blas
from mccli.cli.main import run

hold_blas()


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keep the developer's MCCLI_* flags and downloads out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("MCCLI_") and name not in ("MCCLI_TEST_DATA", "MCCLI_CACHE_DIR"):
                patch.delenv(name)
        # No test may reach the host of a real dataset. Those that start their own server lift this.
        patch.setenv("MCCLI_OFFLINE", "1")
        patch.setenv("MCCLI_DATA_DIR", str(tmp_path_factory.mktemp("downloads")))
        yield


@pytest.fixture
def cli(capfd):
    """`cli("data", "info", path, "--json")` runs a command and gives its code, out, err and json."""

    def call(*arguments):
        capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capfd.readouterr())

    return call


@pytest.fixture(scope="session")
def real_data():
    """The folder in MCCLI_TEST_DATA. Where CI names one, it must be there."""
    named = os.environ.get("MCCLI_TEST_DATA")
    if named and Path(named).is_dir():
        return Path(named).resolve()
    if named and os.environ.get("CI") == "true":
        pytest.fail(f"MCCLI_TEST_DATA is {named}, which is not a folder")
    pytest.skip("set MCCLI_TEST_DATA to a folder of real datasets to run this test")


@pytest.fixture(scope="session", autouse=True)
def _compiling_is_announced():
    """Otherwise the messages of whichever test compiles first would have one line more."""
    from mccli.kernels.compile import announce  # Only now, since NumPy must load after `hold_blas`.

    announce()
