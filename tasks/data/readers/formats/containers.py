"""Detect a file's format from its first bytes, and list the tables in it. Archives are read in place."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.formats.excel import open_sheets
from tasks.data.readers.formats.json_files import open_json
from tasks.data.readers.formats.parquet import open_parquet
from tasks.data.readers.formats.table import FilePart, Opener, RawTable
from tasks.data.readers.formats.text import open_text
from tasks.data.readers.names import Vocabulary
from tasks.data.readers.paths import PACKED_SUFFIXES, is_data_file

ZIP, XLS, PARQUET = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0", b"PAR1"
UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
OTHER_FORMATS = {b"%PDF": "a PDF", b"7z\xbc\xaf": "7z", b"Rar!": "rar", b"\x28\xb5\x2f\xfd": "zstd"}
NO_DATA_FILE = "the archive holds no data file; of spreadsheets, only xlsx and xls can be read"
#: Sheet names that do not name an instrument.
GENERIC_SHEET = r"(?i)(sheet|tabelle|feuil|hoja|foglio|blad|arkusz|planilha|data|prices)?[\d\W_]*"


@contextmanager
def open_parts(path: Path, vocabulary: Vocabulary) -> Iterator[list[FilePart]]:
    size = path.stat().st_size
    limits.check_bytes(size, limits.FILE_BYTES, "a file")
    unpacking = limits.UnpackedSize(size)
    opener: Opener = partial(io.open, path, "rb")  # type: ignore[assignment]
    if not _first_bytes(opener).startswith(ZIP):
        yield _file_parts(path, opener, vocabulary, unpacking)
        return
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check(len(members), limits.ARCHIVE_MEMBERS, "files in an archive")
        limits.check_unpacked(sum(member.file_size for member in members), size)
        if "xl/workbook.xml" in archive.namelist():
            yield _file_parts(path, opener, vocabulary, unpacking)
        else:
            yield _archive_parts(archive, vocabulary, unpacking)


def _archive_parts(
    archive: zipfile.ZipFile, vocabulary: Vocabulary, unpacking: limits.UnpackedSize
) -> list[FilePart]:
    members = [member for member in archive.infolist() if is_data_file(PurePosixPath(member.filename))]
    if not members:
        raise InputError(NO_DATA_FILE)
    if any(member.flag_bits & 1 for member in members):
        raise InputError("the archive needs a password", "unpack it first")
    parts = []
    for member in sorted(members, key=lambda member: member.filename):
        name, opener = PurePosixPath(member.filename), partial(archive.open, member)
        for part in _file_parts(name, opener, vocabulary, unpacking):
            parts.append(FilePart(f"{name} {part.label}".strip(), part.stem, part.open))
    return parts


def _file_parts(
    name: PurePath, opener: Opener, vocabulary: Vocabulary, unpacking: limits.UnpackedSize
) -> list[FilePart]:
    for magic, unpacker in UNPACKERS.items():
        if _first_bytes(opener).startswith(magic):
            opener = partial(_unpacked, opener, unpacker)
            name = name.with_suffix("") if name.suffix.lower() in PACKED_SUFFIXES else name
            break
    if not _first_bytes(opener).startswith((*ZIP, XLS)):
        return [FilePart("", name.stem, partial(_open_table, name, opener, vocabulary, unpacking))]
    sheets = open_sheets(opener, vocabulary)
    if len(sheets) == 1:
        return [FilePart(sheet, name.stem, sheets[sheet]) for sheet in sheets]
    is_generic = {sheet: re.fullmatch(GENERIC_SHEET, sheet) for sheet in sheets}
    return [FilePart(sheet, name.stem if is_generic[sheet] else sheet, sheets[sheet]) for sheet in sheets]


def _open_table(
    name: PurePath, opener: Opener, vocabulary: Vocabulary, unpacking: limits.UnpackedSize
) -> RawTable:
    start = _first_bytes(opener)
    if start[257:262] == b"ustar":
        raise InputError("this is a tar archive", "unpack it first")
    for magic, other in (OTHER_FORMATS | dict.fromkeys(UNPACKERS, "packed twice")).items():
        if start.startswith(magic):
            raise InputError(f"this is {other}", "unpack it or save it as CSV")
    if start.startswith(PARQUET) or name.suffix.lower() in (".parquet", ".pq"):
        return open_parquet(opener, unpacking)
    return open_json(opener, vocabulary) if _looks_like_json(start) else open_text(opener, vocabulary)


def _first_bytes(opener: Opener) -> bytes:
    with opener() as stream:
        return stream.read(512)


@contextmanager
def _unpacked(opener: Opener, unpacker: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with opener() as packed, unpacker(packed) as stream:
        yield io.BufferedReader(_LimitedStream(stream, packed))


class _LimitedStream(io.RawIOBase):
    """A stream does not state its unpacked size, so that is checked as it grows."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes]) -> None:
        self._stream, self._packed = stream, packed

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._stream.read(len(buffer))
        limits.check_unpacked(self._stream.tell(), self._packed.tell())
        buffer[: len(piece)] = piece
        return len(piece)


def _looks_like_json(start: bytes) -> bool:
    """A header may begin with a bracket too, as in `[Date],[Close]`."""
    opening = rb'\s*(```\w*\s*|//.*\s*)?(\{\s*["}/]|\[\s*[\[\]{])'
    return bool(re.match(opening, start.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))
