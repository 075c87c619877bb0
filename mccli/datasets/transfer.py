"""One HTTP request, which adds to the part of a file that is already here."""

import gzip
import re
import zlib
from pathlib import Path

import requests

from mccli.io import MAX_UNPACKED_BYTES, check_unpacked, size_text
from mccli.runtime import events

_CHUNK_BYTES = 1 << 18
_GZIP = b"\x1f\x8b"
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype\s+html|html|head|body|\?xml|!--)", re.IGNORECASE)


class Refused(Exception):
    """What a mirror sent is of no use, and asking it again would not help."""


class Mismatched(Exception):
    """What a mirror sent does not continue the part that was here. Starting afresh may help."""


def _refuse_web_page(head: bytes) -> None:
    if _WEB_PAGE.match(head):
        raise Refused("it sent a web page in place of the file")


class Transfer:
    """The download of `target`, which grows in the file `part`.

    Two parts are joined only if a checksum will test the result, or if the server vouches that its file is
    unchanged. With a checksum, `part` also serves other mirrors and later runs.
    """

    def __init__(self, target: Path, has_checksum: bool) -> None:
        self.target = target
        self.part = target.with_name(target.name + ".part")
        self.resumed = self.encoded = False
        self._has_checksum = has_checksum
        self._resumable = has_checksum
        self._versions: dict[str, str] = {}  # for the address that `part` came from, its ETag or date

    @property
    def size(self) -> int:
        return self.part.stat().st_size if self.part.exists() else 0

    def discard(self) -> None:
        self.part.unlink(missing_ok=True)

    def receive(self, url: str, timeout: float) -> None:
        """Complete `part` with the bytes as they are sent. After a failure, it stays only if usable."""
        headers = {"Accept-Encoding": "identity"}
        if self.size and (self._has_checksum or url in self._versions):
            headers["Range"] = f"bytes={self.size}-"
            if url in self._versions:
                headers["If-Range"] = self._versions[url]
        try:
            with requests.get(url, headers=headers, timeout=timeout, stream=True) as response:
                self._begin(url, response, "Range" in headers)
                self._copy(response)
        except BaseException:
            if not (self._resumable and self.size):
                self.discard()
            raise

    def _begin(self, url: str, response: requests.Response, asked_for_rest: bool) -> None:
        status, headers = response.status_code, response.headers
        self.resumed = status == 206 and asked_for_rest
        continues = headers.get("Content-Range", "").startswith(f"bytes {self.size}-")
        if asked_for_rest and (status == 416 or (status == 206 and not continues)):
            raise Mismatched("it could not continue the transfer")
        response.raise_for_status()
        self.encoded = headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip")
        if not self.resumed:
            self.discard()
            tag = headers.get("ETag", "W/")
            version = headers.get("Last-Modified") if tag.startswith("W/") else tag
            self._versions = {url: version} if version else {}
            self._resumable = headers.get("Accept-Ranges") == "bytes" and bool(self._has_checksum or version)

    def _copy(self, response: requests.Response) -> None:
        received, length = self.size, response.headers.get("Content-Length", "")
        total = received + int(length) if length.isdecimal() else 0
        self.part.parent.mkdir(parents=True, exist_ok=True)
        with self.part.open("ab") as file:
            for chunk in response.raw.stream(_CHUNK_BYTES, decode_content=False):
                if received == 0:
                    _refuse_web_page(chunk)
                received += len(chunk)
                if max(received, total) > MAX_UNPACKED_BYTES:
                    raise Refused(f"the file is over the limit of {size_text(MAX_UNPACKED_BYTES)}")
                file.write(chunk)
                events.progress(f"Downloading {self.target.name} (KiB)", received >> 10, total >> 10 or None)
        if received == 0:
            raise Refused("it sent an empty file")

    def decode(self) -> None:
        """Undo `Content-Encoding: gzip`, unless it only describes a file that was published as gzip."""
        plain, packed = self.target.with_name(self.target.name + ".plain"), self.size
        try:
            with gzip.open(self.part) as source, plain.open("wb") as file:
                chunk = source.read(_CHUNK_BYTES)
                _refuse_web_page(chunk)
                if self.target.suffix.lower() in (".gz", ".tgz") and not chunk.startswith(_GZIP):
                    return
                while chunk:
                    check_unpacked(file.tell() + len(chunk), packed, self.target.name)
                    file.write(chunk)
                    chunk = source.read(_CHUNK_BYTES)
            plain.replace(self.part)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise Mismatched("what it sent as gzip is damaged") from error
        finally:
            plain.unlink(missing_ok=True)
