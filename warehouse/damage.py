"""Whether a file is a sound warehouse, in the time that it takes to read it.

DuckDB checks a block's checksum only when a query needs the block, which may be years after the damage was
copied into every backup. So all checksums are computed here. A file is three headers and then blocks of one
size; each begins with the checksum of its other 64-bit words.
"""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import duckdb
import numpy as np

from warehouse.connections import connect_read_only
from warehouse.database import Database, identifier
from warehouse.errors import WarehouseError
from warehouse.migrate import stored_version

HEADERS, HEADER_BYTES, USUAL_BLOCK_BYTES = 3, 4096, 262_144
FIRST_BLOCK, PIECES_PER_BLOCK = HEADERS * HEADER_BYTES, 64
MULTIPLIER, SEED = np.uint64(0xBF58476D1CE4E5B9), np.uint64(5381)
THREADS, BLOCKS_AT_ONCE, SAMPLED_BLOCKS = 2, 4, 256
#: What DuckDB says when the file may well be sound, but cannot be opened here and now.
OBSTACLES = (
    *("Could not set lock", "Connection Error", "Permission", "Too many open files"),
    *("Out of Memory", "Interrupt", "version number", "storage version"),
)


class Damaged(WarehouseError):
    """The file is not as it was written."""


def checked_version(path: Path, shown: Path | None = None) -> int:
    """The format of a file that is whole and ours to use. Changes nothing. Errors name it as `shown`."""
    try:
        _check_headers(path)
        with connect_read_only(path) as connection:
            db = Database(connection)
            version = stored_version(db)
            _check_blocks(path, db)
        return version
    except (duckdb.Error, UnicodeDecodeError, WarehouseError) as error:
        is_refusal = type(error) is WarehouseError or any(words in str(error) for words in OBSTACLES)
        if is_refusal:
            raise WarehouseError(f"cannot open {shown or path}: {error}") from None
        cause = str(error).partition("\n")[0]
        raise Damaged(f"{shown or path} is damaged: {cause}") from None


def fingerprint(path: Path) -> str:
    """Tells files apart by their size, their headers, which every write changes, and some checksums."""
    size = path.stat().st_size
    stride = USUAL_BLOCK_BYTES * (1 + size // (USUAL_BLOCK_BYTES * SAMPLED_BLOCKS))
    digest = hashlib.sha256(f"{size} {bool(logs_of(path))}".encode())
    with path.open("rb", buffering=0) as file:
        digest.update(file.read(FIRST_BLOCK))
        for start in range(FIRST_BLOCK, size, stride):
            file.seek(start)
            digest.update(file.read(8))
    return digest.hexdigest()


def logs_of(path: Path) -> list[Path]:
    """The logs that hold what was committed to a file but is not yet in it."""
    logs = (path.with_name(path.name + ending) for ending in (".wal", ".wal.checkpoint", ".wal.recovery"))
    return [log for log in logs if log.exists()]


def _check_headers(path: Path) -> None:
    with path.open("rb") as file:
        start = bytearray(file.read(FIRST_BLOCK))
    if start[8:12] != b"DUCK":
        raise Damaged("it is not a DuckDB file" if start else "it is empty")
    if len(start) < FIRST_BLOCK or _mismatches(np.frombuffer(start, "<u8").reshape(HEADERS, -1)).any():
        raise Damaged("its header is broken")


def _check_blocks(path: Path, db: Database) -> None:
    size, count = db.execute("SELECT block_size, total_blocks FROM pragma_database_size()").fetchall()[0]
    shares = [range(count * part // THREADS, count * (part + 1) // THREADS) for part in range(THREADS)]
    with ThreadPoolExecutor(THREADS) as pool:
        broken = set().union(*pool.map(partial(_broken_blocks, path, size), shares))
    # A free block may hold anything, such as half of what a killed run was writing. DuckDB has the last word
    # on which are free, but needs a second for two gigabytes. A log may have taken blocks off the list.
    if broken and not logs_of(path):
        broken -= _listed_as_free(path, size, broken)
    if broken and (broken := broken & _blocks_in_use(db)):
        raise Damaged(f"the block at byte {FIRST_BLOCK + size * min(broken):,} is changed or missing")


def _broken_blocks(path: Path, size: int, blocks: range) -> set[int]:
    broken: set[int] = set()
    buffer = np.empty((BLOCKS_AT_ONCE, size // 8), "<u8")
    with path.open("rb") as file:
        file.seek(FIRST_BLOCK + size * blocks.start)
        for first in blocks[::BLOCKS_AT_ONCE]:
            words = buffer[: blocks.stop - first]
            whole = file.readinto(words.data) // size
            is_broken = _mismatches(words)
            is_broken[whole:] = True
            broken.update((first + np.flatnonzero(is_broken)).tolist())
    return broken


def _mismatches(words: np.ndarray) -> np.ndarray:
    """For each row, whether its first word is not the checksum of the rest. Overwrites `words`."""
    stored = words[:, 0].copy()
    words[:, 0] = 0
    words *= MULTIPLIER
    return np.bitwise_xor.reduce(words, axis=1) ^ SEED != stored


def _listed_as_free(path: Path, size: int, broken: set[int]) -> set[int]:
    """The newer header points to a chain of pieces, which holds a count and then the blocks' numbers."""
    piece_words, words = (size - 8) // PIECES_PER_BLOCK // 8, list[int]()
    headers = np.fromfile(path, "<u8", FIRST_BLOCK // 8).reshape(HEADERS, -1)[1:, :4].tolist()
    _, _, _, pointer = max(headers, key=lambda header: header[1])
    while not words or len(words) <= words[0]:
        piece, block = divmod(pointer, 2**56)
        start = FIRST_BLOCK + size * block + 8 * (1 + piece * piece_words)
        if piece >= PIECES_PER_BLOCK or block in broken:  # there is no list, or none to trust
            return set()
        pointer, *more = np.fromfile(path, "<u8", piece_words, offset=start).tolist()
        words += more
    return set(words[1 : 1 + words[0]])


def _blocks_in_use(db: Database) -> set[int]:
    used = set(db.frame("SELECT block_id FROM pragma_metadata_info()").block_id)
    for names in db.execute("SELECT schema_name, table_name FROM duckdb_tables()").fetchall():
        blocks = db.frame(
            """SELECT DISTINCT unnest(list_append(additional_block_ids, block_id)) AS block_id
               FROM pragma_storage_info($name) WHERE persistent""",
            name=".".join(map(identifier, names)),
        )
        used.update(blocks.block_id)
    return used
