"""HDFS through WebHDFS, its REST interface: no JVM is launched, and ranges can be read."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, BinaryIO

from mrlinear import storage
from mrlinear.errors import JobError
from mrlinear.storage.base import Chunk, Entry
from mrlinear.storage.cache import fetch
from mrlinear.storage.transfer import PIECE, Pieces, TransientError, download, retry
from mrlinear.storage.webhdfs import call, path_of, request

SPOOL_BYTES = 32 << 20


class HdfsStorage:
    def open(self, uri: str, start: int = 0, stop: int | None = None) -> BinaryIO:
        return download(uri, start, partial(_pieces, uri, stop))

    def write(self, uri: str, chunks: Iterable[Chunk]) -> None:
        # An upload can only start again from the top, and `chunks` can be read only once.
        with SpooledTemporaryFile(SPOOL_BYTES) as content:
            for chunk in chunks:
                if content.tell() + memoryview(chunk).nbytes > SPOOL_BYTES:
                    content.rollover()  # before a large chunk is copied in memory, not after
                content.write(chunk)
            retry(uri, partial(_replace, uri, content))

    def list(self, uri: str) -> list[Entry]:
        return sorted(_walk(uri.removesuffix("/")))

    def remove(self, uri: str) -> None:
        retry(uri, partial(call, "DELETE", uri, "DELETE", recursive="true"))

    def fetch(self, uri: str, checksum: str) -> Path:
        return fetch(uri, checksum)

    def cell(self, uri: str) -> "HdfsCell":
        return HdfsCell(uri)


def _stamp(status: dict[str, Any]) -> str:
    return f"{status['modificationTime']}-{status.get('fileId', 0)}"


def _walk(uri: str) -> Iterator[Entry]:
    try:
        listing = retry(uri, partial(call, "GET", uri + "/", "LISTSTATUS"))
    except FileNotFoundError:
        return
    for status in listing["FileStatuses"]["FileStatus"]:
        child = f"{uri}/{status['pathSuffix']}" if status["pathSuffix"] else uri
        if status["type"] == "DIRECTORY":
            yield from _walk(child)
        else:
            yield Entry(child, status["length"], _stamp(status))


def _pieces(uri: str, stop: int | None, start: int) -> Pieces:
    status = call("GET", uri, "GETFILESTATUS")["FileStatus"]
    if status["type"] == "DIRECTORY":
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), uri)
    if start >= (status["length"] if stop is None else min(stop, status["length"])):
        yield _stamp(status), b""  # HDFS refuses to read from the end
        return
    span = {"offset": start} if stop is None else {"offset": start, "length": stop - start}
    with request("GET", uri, "OPEN", None, span) as reply:
        while piece := reply.read(PIECE):
            yield _stamp(status), piece
        if reply.length:
            raise TransientError("the DataNode hung up")


def _replace(uri: str, content: IO[bytes]) -> None:
    folder, _, name = uri.rpartition("/")
    unfinished = f"{folder}/.{name}.{os.urandom(6).hex()}.partial"
    try:
        call("PUT", unfinished, "CREATE", content)
        call("PUT", unfinished, "RENAME", destination=path_of(uri), renameoptions="OVERWRITE")
    except BaseException as error:
        with suppress(OSError, JobError, TransientError):
            call("DELETE", unfinished, "DELETE")
        if isinstance(error, OSError):
            error.filename = uri
        raise


class HdfsCell:
    """HDFS cannot compare and swap, but its rename is atomic and can refuse to overwrite.

    Writers stage their content, and race to create the one claim on the old content. The claim
    names the winner's staged file, which any of them then moves into place. That move can happen
    only once, so a winner that dies or stalls neither blocks the others nor undoes their work.
    """

    def __init__(self, uri: str) -> None:
        self.uri = uri

    def read(self) -> bytes | None:
        def whole() -> bytes:  # in one request, since the file may be replaced between two
            with request("GET", self.uri, "OPEN", None, {}) as reply:
                return reply.read()

        try:
            return retry(self.uri, whole)
        except FileNotFoundError:
            return None

    def swap(self, old: bytes | None, new: bytes) -> bool:
        hidden, token = "/.".join(self.uri.rsplit("/", 1)), os.urandom(8).hex()
        claim = f"{hidden}.{storage.checksum([old or b''])}.claim"
        staged, bid, files = f"{hidden}.{token}.new", f"{hidden}.{token}.bid", storage.at(self.uri)
        storage.write(staged, [new])
        storage.write(bid, [token.encode()])
        self._rename(bid, claim)
        winner = HdfsCell(claim).read()
        if winner and self.read() == old:  # in this order, or it could be a latecomer's claim
            with suppress(FileNotFoundError):  # another writer has moved it
                self._rename(f"{hidden}.{winner.decode()}.new", self.uri, renameoptions="OVERWRITE")
        won = not files.list(staged)
        for uri in claim, bid, staged:
            files.remove(uri)
        return won

    @staticmethod
    def _rename(source: str, target: str, **options: str) -> None:
        """Without options, it does nothing if the target exists."""
        retry(
            source,
            lambda: call("PUT", source, "RENAME", None, destination=path_of(target), **options),
        )
