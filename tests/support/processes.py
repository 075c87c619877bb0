"""Running the real program, and looking at what it leaves behind."""

import signal
import subprocess
import sys

MCCLI = [sys.executable, "-m", "mccli"]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def snapshot(folder):
    """The content of every file under `folder`."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start(*arguments, **settings):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and its children would too.
    defaults = pipes | {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    return subprocess.Popen([*MCCLI, *map(str, arguments)], text=True, **defaults | settings)


def imported_by(*arguments):
    """The top-level packages that a successful command imports."""
    command = [sys.executable, "-X", "importtime", "-m", "mccli", *map(str, arguments)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
