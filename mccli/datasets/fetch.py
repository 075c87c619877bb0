"""One file from the first of its mirrors that answers with the right content."""

import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

import requests
import urllib3

from mccli.datasets.catalogue import RemoteFile, shown_url
from mccli.datasets.transfer import Mismatched, Refused, Transfer
from mccli.errors import InputError, MccliError
from mccli.runtime import events

PAUSES = (1.0, 4.0)  # seconds before the second and the third round of the mirrors
_LONGEST_WAIT = 120  # seconds that a server may ask for
_MOST_CUTS = 20  # in one round, for a mirror that gets further each time
_BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError)


def checksum_of(path: Path, algorithm: str = "sha256") -> str:
    """ALGORITHM:HEX of a file."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.new(algorithm, usedforsecurity=False))
    return f"{algorithm}:{digest.hexdigest()}"


def has_checksum(path: Path, checksum: str) -> bool:
    return path.is_file() and checksum_of(path, checksum.partition(":")[0]) == checksum


def _receive_whole(transfer: Transfer, url: str, timeout: float) -> None:
    for cuts_left in reversed(range(_MOST_CUTS)):
        before = transfer.size
        try:
            return transfer.receive(url, timeout)
        except _BROKEN:
            if transfer.size <= before or not cuts_left:
                raise
            events.note(f"The transfer was cut short. Continuing from byte {transfer.size:,}.")
    return None


def _retrieve(transfer: Transfer, url: str, checksum: str | None, timeout: float) -> None:
    try:
        _receive_whole(transfer, url, timeout)
        if transfer.encoded and not (checksum and has_checksum(transfer.part, checksum)):
            transfer.decode()
        if checksum and not has_checksum(transfer.part, checksum):
            fault = Mismatched if transfer.resumed else Refused
            raise fault(f"the file does not have the checksum {checksum}")
    except (Refused, Mismatched, InputError):
        transfer.discard()
        raise
    transfer.part.replace(transfer.target)


def _asked_wait(error: Exception) -> float:
    """The seconds in the Retry-After header of a refusal, which may also hold a date."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        with suppress(urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
            return urllib3.Retry().parse_retry_after(error.response.headers.get("Retry-After", "0"))
    return 0


def _diagnosis(error: Exception, timeout: float) -> tuple[str, bool]:
    """Why a request failed, and whether another try might work."""
    if isinstance(error, Refused | Mismatched):
        return str(error), isinstance(error, Mismatched)
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status, wait = error.response.status_code, _asked_wait(error)
        asked = f" and asked for a wait of {wait:,.0f} s" if wait else ""
        may_pass = (status >= 500 or status in (408, 429)) and wait <= _LONGEST_WAIT
        return f"it answered with status {status}{asked}", may_pass
    if isinstance(error, requests.exceptions.ProxyError):
        return "the proxy could not be reached, or refused the request", True
    if isinstance(error, requests.exceptions.SSLError):
        return "its TLS certificate could not be verified; REQUESTS_CA_BUNDLE names those to trust", False
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"it timed out after {timeout:g} s", True
    if isinstance(error, urllib3.exceptions.ProtocolError | urllib3.exceptions.SSLError):
        return "the transfer was cut short", True
    if isinstance(error, requests.ConnectionError):
        return "no connection could be made or kept", True
    return f"the request failed ({type(error).__name__})", False


def _route(url: str, error: Exception) -> str:
    """Words that name the proxy of a failed request, without its password. Empty if there was none."""
    url = getattr(getattr(error, "request", None), "url", None) or url  # after any redirect
    with suppress(ValueError):
        if proxy := requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url)):
            address = proxy.rpartition("@")[2].rpartition("://")[2].rstrip("/")
            return f" (through the proxy {address}; see {url.partition(':')[0]}_proxy and no_proxy)"
    return ""


def fetch(remote: RemoteFile, target: Path, timeout: float, advice: str) -> None:
    """Download `remote` to `target`, which never holds a bad file. `advice` ends the error if that fails."""
    if remote.checksum and has_checksum(target, remote.checksum):
        return None
    if is_offline():
        raise MccliError(f"{remote.name} is not downloaded, and MCCLI_OFFLINE is set.", advice)
    target.unlink(missing_ok=True)
    transfer = Transfer(target, remote.checksum is not None)
    failures: dict[str, str] = {}
    hopeful = dict.fromkeys(remote.urls, 0.0)  # for each mirror, the moment from which it may be asked
    for pause in (0.0, *PAUSES):
        time.sleep(pause if hopeful else 0)
        for url in sorted(hopeful, key=hopeful.__getitem__):
            time.sleep(max(0, hopeful[url] - time.monotonic()))
            events.note(f"Downloading {shown_url(url)}")
            try:
                return _retrieve(transfer, url, remote.checksum, timeout)
            except (
                requests.RequestException,
                urllib3.exceptions.HTTPError,
                Refused,
                Mismatched,
                ValueError,
            ) as error:
                reason, may_pass = _diagnosis(error, timeout)
                failures[url] = reason + _route(url, error)
                events.note(f"That failed: {failures[url]}.")
                hopeful[url] = time.monotonic() + _asked_wait(error)
                if not may_pass:
                    del hopeful[url]
    reasons = "; ".join(f"{shown_url(url)}: {reason}" for url, reason in failures.items())
    raise MccliError(f"Could not download {remote.name}. {reasons}.", advice)


def is_offline() -> bool:
    """Whether MCCLI_OFFLINE forbids downloads."""
    return os.environ.get("MCCLI_OFFLINE", "").lower() not in ("", "0", "false", "no")
