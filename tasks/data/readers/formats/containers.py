"""Tell formats by their first bytes, and look inside archives without unpacking them to disk."""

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
from tasks.data.readers.cells import Part, Table
from tasks.data.readers.formats.decoding import Opener, looks_like_json
from tasks.data.readers.formats.documents import open_json
from tasks.data.readers.formats.parquet import open_parquet
from tasks.data.readers.formats.text import open_text
from tasks.data.readers.formats.workbooks import open_sheets
from tasks.data.readers.names import Vocabulary
from tasks.data.readers.paths import PACKED_SUFFIXES, is_data_file

ZIP, XLS, PARQUET = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0", b"PAR1"
UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
OTHER_FORMATS = {b"%PDF": "a PDF", b"7z\xbc\xaf": "7z", b"Rar!": "rar", b"\x28\xb5\x2f\xfd": "zstd"}
#: Such a name says nothing about the instrument.
GENERIC_SHEET = r"(?i)(sheet|tabelle|feuil|hoja|foglio|blad|arkusz|planilha|data|prices)?[\d\W_]*"


@contextmanager
def parts_of(path: Path, vocabulary: Vocabulary) -> Iterator[list[Part]]:
    size = path.stat().st_size
    limits.check_bytes(size, limits.FILE_BYTES, "a file")
    unpacking = limits.Unpacking(size)
    opener: Opener = partial(io.open, path, "rb")  # type: ignore[assignment]
    if not _start(opener).startswith(ZIP):
        yield _parts(path, opener, vocabulary, unpacking)
        return
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check(len(members), limits.ARCHIVE_MEMBERS, "files in an archive")
        limits.check_unpacked(sum(member.file_size for member in members), size)
        if "xl/workbook.xml" in archive.namelist():
            yield _parts(path, opener, vocabulary, unpacking)
        else:
            yield _members(archive, vocabulary, unpacking)


def _members(archive: zipfile.ZipFile, vocabulary: Vocabulary, unpacking: limits.Unpacking) -> list[Part]:
    members = [member for member in archive.infolist() if is_data_file(PurePosixPath(member.filename))]
    if not members:
        raise InputError("the archive holds no data file; of spreadsheets, only xlsx and xls can be read")
    if any(member.flag_bits & 1 for member in members):
        raise InputError("the archive needs a password; unpack it first")
    parts = []
    for member in sorted(members, key=lambda member: member.filename):
        name, opener = PurePosixPath(member.filename), partial(archive.open, member)
        for part in _parts(name, opener, vocabulary, unpacking):
            label = f"{name} {part.label}".strip()
            parts.append(Part(label, part.stem, part.open))
    return parts


def _parts(name: PurePath, opener: Opener, vocabulary: Vocabulary, unpacking: limits.Unpacking) -> list[Part]:
    for magic, unpacker in UNPACKERS.items():
        if _start(opener).startswith(magic):
            opener = partial(_unpacked, opener, unpacker)
            name = name.with_suffix("") if name.suffix.lower() in PACKED_SUFFIXES else name
            break
    if not _start(opener).startswith((*ZIP, XLS)):
        return [Part("", name.stem, partial(_open_table, name, opener, vocabulary, unpacking))]
    sheets = open_sheets(opener, vocabulary)
    if len(sheets) == 1:
        return [Part(sheet, name.stem, sheets[sheet]) for sheet in sheets]
    is_generic = {sheet: re.fullmatch(GENERIC_SHEET, sheet) for sheet in sheets}
    return [Part(sheet, name.stem if is_generic[sheet] else sheet, sheets[sheet]) for sheet in sheets]


def _open_table(name: PurePath, opener: Opener, vocabulary: Vocabulary, unpacking: limits.Unpacking) -> Table:
    start = _start(opener)
    if start[257:262] == b"ustar":
        raise InputError("this is a tar archive; unpack it first")
    for magic, other in (OTHER_FORMATS | dict.fromkeys(UNPACKERS, "packed twice")).items():
        if start.startswith(magic):
            raise InputError(f"this is {other}; unpack it or save it as CSV")
    if start.startswith(PARQUET) or name.suffix.lower() in (".parquet", ".pq"):
        return open_parquet(opener, unpacking)
    return open_json(opener, vocabulary) if looks_like_json(start) else open_text(opener, vocabulary)


def _start(opener: Opener) -> bytes:
    with opener() as stream:
        return stream.read(512)


@contextmanager
def _unpacked(opener: Opener, unpacker: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with opener() as packed, unpacker(packed) as stream:
        yield io.BufferedReader(_Bounded(stream, packed))


class _Bounded(io.RawIOBase):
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
