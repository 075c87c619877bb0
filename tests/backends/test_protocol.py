"""The one part of Dask that we use and that is not public, and the bound that goes with it."""

import inspect
import tomllib
from pathlib import Path

from distributed import Worker

from mccli.backends.choice import DASK


def test_a_worker_still_takes_the_message_that_we_send():
    assert {"actor", "function", "args"} <= inspect.signature(Worker.actor_execute).parameters.keys()


def test_the_hint_and_the_extra_have_one_upper_bound():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["dask"] == [DASK] and "<" in DASK
