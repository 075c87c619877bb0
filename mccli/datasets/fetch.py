"""One file from the first of its mirrors that answers with the right content."""

import logging
import os
import re
import time
from pathlib import Path
from typing import Any, BinaryIO

from mccli.datasets.catalogue import RemoteFile, shown_url
from mccli.errors import MccliError
from mccli.io import MAX_UNPACKED_BYTES, size_text
from mccli.runtime import events

PAUSES = (1.0, 4.0)  # seconds before the second and the third round of the mirrors
_CHUNK_BYTES = 1 << 18
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype\s+html|html|head|body|\?xml|!--)", re.IGNORECASE)


class _Refused(Exception):
    """What a mirror sent is of no use, and asking it again would not help."""


class _Transfer:
    """Serves pooch as the output file and as the progress bar, to see both the bytes and their total."""

    def __init__(self, stage: str, file: BinaryIO) -> None:
        self.total = 0
        self.received = 0
        self._stage = stage
        self._file = file

    def write(self, chunk: bytes) -> None:
        if self.received == 0 and _WEB_PAGE.match(chunk):
            raise _Refused("it sent a web page in place of the file")
        self.received += len(chunk)
        if max(self.received, self.total) > MAX_UNPACKED_BYTES:
            raise _Refused(f"the file is over the limit of {size_text(MAX_UNPACKED_BYTES)}")
        self._file.write(chunk)
        events.progress(self._stage, self.received >> 10, self.total >> 10 or None)

    def _nothing(self, *_: Any) -> None: ...

    flush = update = reset = close = _nothing


def _retrieve(url: str, remote: RemoteFile, target: Path, timeout: float) -> None:
    import pooch

    def download(url: str, temporary: str, _: Any) -> None:
        with Path(temporary).open("wb") as file:
            transfer = _Transfer(f"Downloading {target.name} (KiB)", file)
            headers = {"Accept-Encoding": "identity"}
            pooch.HTTPDownloader(transfer, _CHUNK_BYTES, timeout=timeout, headers=headers)(
                url, transfer, None
            )
        if transfer.received == 0:
            raise _Refused("it sent an empty file")
        if remote.checksum and not has_checksum(Path(temporary), remote.checksum):
            raise _Refused(f"the file does not have the checksum {remote.checksum}")

    pooch.get_logger().setLevel(logging.WARNING)
    target.unlink(missing_ok=True)
    pooch.retrieve(url, None, target.name, target.parent, downloader=download)


def checksum_of(path: Path, algorithm: str = "sha256") -> str:
    """ALGORITHM:HEX of a file."""
    import pooch

    return f"{algorithm}:{pooch.file_hash(path, algorithm)}"


def has_checksum(path: Path, checksum: str) -> bool:
    return path.is_file() and checksum_of(path, checksum.partition(":")[0]) == checksum


def _diagnosis(error: Any, timeout: float) -> tuple[str, bool]:
    """Why a request failed, and whether another try might work."""
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        status = error.response.status_code
        return f"it answered with status {status}", status >= 500 or status in (408, 429)
    if isinstance(error, exceptions.SSLError):
        return "its TLS certificate or connection could not be verified", False
    if isinstance(error, exceptions.Timeout) or "timed out" in str(error):
        return f"it timed out after {timeout:g} s", True
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the transfer was cut short", True
    if isinstance(error, exceptions.ConnectionError):
        return "no connection could be made or kept", True
    return str(error) if isinstance(
        error, _Refused
    ) else f"the request failed ({type(error).__name__})", False


def fetch(remote: RemoteFile, target: Path, timeout: float, advice: str) -> None:
    """Download `remote` to `target`, which never holds a bad file. `advice` ends the error if that fails."""
    from requests import RequestException

    if remote.checksum and has_checksum(target, remote.checksum):
        return None
    if is_offline():
        raise MccliError(f"{remote.name} is not downloaded, and MCCLI_OFFLINE is set.", advice)
    failures: dict[str, str] = {}
    hopeful = list(remote.urls)
    for pause in (0.0, *PAUSES):
        time.sleep(pause if hopeful else 0)
        for url in tuple(hopeful):
            events.note(f"Downloading {shown_url(url)}")
            try:
                return _retrieve(url, remote, target, timeout)
            except (RequestException, _Refused, ValueError) as error:
                failures[url], may_pass = _diagnosis(error, timeout)
                events.note(f"That failed: {failures[url]}.")
                if not may_pass:
                    hopeful.remove(url)
    reasons = "; ".join(f"{shown_url(url)}: {reason}" for url, reason in failures.items())
    raise MccliError(f"Could not download {remote.name}. {reasons}.", advice)


def is_offline() -> bool:
    """Whether MCCLI_OFFLINE forbids downloads."""
    return os.environ.get("MCCLI_OFFLINE", "").lower() not in ("", "0", "false", "no")
