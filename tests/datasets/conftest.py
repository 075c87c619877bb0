import pytest
import yaml
from support.mirror import serving

from mccli.datasets import catalogue, fetch


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server, with downloads allowed and the built-in addresses out of sight."""
    (tmp_path / "none.yaml").write_text("datasets: {}")
    monkeypatch.setattr(catalogue, "built_in_file", lambda: tmp_path / "none.yaml")
    monkeypatch.setattr(fetch, "PAUSES", (0, 0))
    monkeypatch.setenv("MCCLI_DATA_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("MCCLI_OFFLINE")
    with serving() as server:
        yield server


@pytest.fixture
def declare(mirror, tmp_path, monkeypatch):
    """Make `tiny` the one dataset, with one file at `urls`."""

    def write(*urls, checksum=None, **keys):
        file = {"urls": list(urls), **({"checksum": checksum} if checksum else {})}
        entry = {"files": [file] if urls else [], **keys}
        (tmp_path / "own.yaml").write_text(yaml.safe_dump({"datasets": {"tiny": entry}}))
        monkeypatch.setenv("MCCLI_CATALOGUE", str(tmp_path / "own.yaml"))

    return write
