"""From bytes to text."""

import codecs
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO

from tasks.data.readers import limits
from tasks.data.readers.names import Vocabulary

#: Opens a file's bytes anew each time that it is called.
Opener = Callable[[], AbstractContextManager[IO[bytes]]]

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949")


def find_encoding(start: bytes, vocabulary: Vocabulary) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if 2 * high_bytes.count(0) > len(high_bytes) and start[:200].count(0) <= len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so the one that spells most column names is enough.
        def known_names(page: str) -> int:
            return vocabulary.score(re.split(r"[,;|\t\r\n]", start[:4096].decode(page, errors="replace")))

        return max(CODE_PAGES, key=known_names)
    return "utf-8-sig"


def in_words(encoding: str) -> str:
    return encoding.removesuffix("-sig").replace("cp125", "Windows-125").replace("utf", "UTF")


def looks_like_json(start: bytes) -> bool:
    """A header may begin with a bracket too, as in `[Date],[Close]`."""
    opening = rb'\s*(```\w*\s*|//.*\s*)?(\{\s*["}/]|\[\s*[\[\]{])'
    return bool(re.match(opening, start.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))


def read_whole(opener: Opener, what: str) -> bytes:
    pieces: list[bytes] = []
    with opener() as stream:
        while piece := stream.read(limits.MB):
            pieces.append(piece)
            limits.check_bytes(len(pieces) * limits.MB, limits.WHOLE_BYTES, what, "save it as CSV")
    return b"".join(pieces)
