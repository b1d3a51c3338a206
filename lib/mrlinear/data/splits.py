"""Finding the input files, and cutting them into splits that tasks can read on their own."""

import fnmatch
import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mrlinear import storage
from mrlinear.errors import InputError
from mrlinear.records import record

MB = 1 << 20
COMPRESSED = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
STAGED_BATCH = ".batch"  # rows that the Python functions were given in memory


class File(NamedTuple):
    uri: str  # where tasks find it, which may be a copy
    size: int
    stamp: str
    name: str  # where the user has it
    root: str = ""  # the folder in which it was looked for


@record("split")
class Split:
    """The lines of a file that start in [start, stop), to be parsed `chunk` bytes at a time."""

    uri: str
    start: int
    stop: int | None  # None reads to the end
    chunk: int
    block: int | None = None  # or else: this one of the prepared blocks at `uri`
    size: int = 0  # these three are the file's
    name: str = ""
    root: str = ""
    report: str | None = None  # where the reducer leaves what the user should be told

    @property
    def shown(self) -> str:
        return self.name or self.uri


def find_files(locations: Sequence[str]) -> list[File]:
    """The files that paths, folders and globs name, in order. Hadoop's markers are left out."""
    files = []
    for location in locations:
        uri = root = storage.absolute(location)
        found = storage.at(uri).list(uri)
        if not found and (wildcard := re.search(r"[*?[]", uri)):
            root = uri[: wildcard.start()].rpartition("/")[0] or "/"
            found = [entry for entry in storage.at(root).list(root) if _matches(entry.uri, uri)]
        found = [entry for entry in found if not re.search(r"/[._]", entry.uri[len(root) :])]
        if not found:
            raise InputError(f"{location}: no such file, and no files below it; check the path")
        files += [File(*entry, entry.uri, root) for entry in found]
    return files


def _matches(uri: str, pattern: str) -> bool:
    """A folder that matches brings all that is below it, and ** stands for any folders."""

    def match(names: list[str], wanted: list[str]) -> bool:
        if not wanted or not names:
            return not wanted
        if wanted[0] == "**":
            return match(names, wanted[1:]) or match(names[1:], wanted)
        return fnmatch.fnmatchcase(names[0], wanted[0]) and match(names[1:], wanted[1:])

    return match(uri.split("/"), pattern.split("/"))


def plan_splits(files: Sequence[File], whole: Collection[str] = ()) -> list[Split]:
    """Cuts depend on the files alone, so that a seed deals the same blocks on every runner."""
    total = sum(file.size for file in files)
    size = min(max(total // 64, 4 * MB), 256 * MB)
    chunk = min(max(total // 1024, 5 * MB), 32 * MB)
    splits = []
    for uri, length, _, name, root in files:
        uncut = uri in whole or uri.lower().endswith((*COMPRESSED, STAGED_BATCH))
        count = 1 if uncut else math.ceil(length / size)
        count = max(count + (count > 1 and count % 2), 1)  # workers mostly come in even numbers
        cuts = [length * number // count for number in range(count)]
        splits += [
            Split(uri, start, stop, chunk, None, length, name, root)
            for start, stop in zip(cuts, [*cuts[1:], None], strict=True)
        ]
    return splits
