"""How to add an optional library to this installation.

A hint never names an extra of mccli, because the package of that name on PyPI is an unrelated program.
"""

import shlex
import sys
from importlib.util import find_spec
from pathlib import Path


def _quoted(word: str) -> str:
    if sys.platform == "win32":
        return f'"{word}"' if set(word) & set(" <>[]&") else word
    return shlex.quote(word)


def install_command(requirement: str) -> str:
    """The shell command that installs `requirement`, such as "h5py", for the interpreter that is running."""
    if Path(sys.prefix, "pipx_metadata.json").exists():
        words = ["pipx", "inject", Path(sys.prefix).name]
    elif find_spec("pip") is None and _made_by_uv():
        words = ["uv", "pip", "install", "--python", sys.executable]
    else:
        words = [sys.executable, "-m", "pip", "install"]
    return " ".join(map(_quoted, [*words, requirement]))


def _made_by_uv() -> bool:
    settings = Path(sys.prefix, "pyvenv.cfg")
    return settings.is_file() and b"\nuv = " in settings.read_bytes()
