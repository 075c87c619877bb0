"""Programs written against earlier releases still work. Never edit one to make it pass."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "program", sorted(Path(__file__).parent.glob("release_*.py")), ids=lambda path: path.stem
)
def test_a_program_of_an_earlier_release_runs_unchanged(program):
    done = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
