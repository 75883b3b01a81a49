"""Check that a warehouse file is intact, in the time that it takes to read it.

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

from warehouse.database import Database, connect_read_only, identifier
from warehouse.errors import Damaged, WarehouseError, is_unavailable
from warehouse.layout import copy, drafting, list_logs, put_in_place, sync
from warehouse.migrate import stored_version

HEADERS, HEADER_BYTES, USUAL_BLOCK_BYTES = 3, 4096, 262_144
FIRST_BLOCK, PIECES_PER_BLOCK = HEADERS * HEADER_BYTES, 64
MULTIPLIER, SEED = np.uint64(0xBF58476D1CE4E5B9), np.uint64(5381)
THREADS, BLOCKS_AT_ONCE, SAMPLED_BLOCKS = 2, 4, 256


def check_file(path: Path, shown: Path | None = None) -> int:
    """Returns the format of an intact warehouse, and changes nothing. Errors name the file as `shown`.

    Raises Damaged, or a plain WarehouseError for a file that is newer, another program's or unavailable.
    """
    try:
        _check_headers(path)
        with connect_read_only(path) as connection:
            db = Database(connection)
            version = stored_version(db)
            _check_blocks(path, db)
        return version
    except (duckdb.Error, UnicodeDecodeError, WarehouseError) as error:
        if type(error) is WarehouseError or is_unavailable(error):
            raise WarehouseError(f"cannot open {shown or path}: {error}") from None
        cause = str(error).partition("\n")[0]
        raise Damaged(f"{shown or path} is damaged: {cause}") from None


def copy_and_check(source: Path, draft: Path) -> int:
    """Returns the format. The copy is checked, not the source, so that a fault on the way shows too."""
    copy(source, draft)
    with ThreadPoolExecutor(1) as pool:
        synced = pool.submit(sync, draft)
        version = check_file(draft, shown=source)
        synced.result()
    return version


def save_copy(source: Path, target: Path) -> None:
    """`target` appears only once it is whole and checked."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with drafting(target) as draft:
        copy_and_check(source, draft)
        put_in_place(draft, target)


def fingerprint(path: Path) -> str:
    """Tells files apart by their size, their headers, which every write changes, and some checksums."""
    size = path.stat().st_size
    stride = USUAL_BLOCK_BYTES * (1 + size // (USUAL_BLOCK_BYTES * SAMPLED_BLOCKS))
    digest = hashlib.sha256(f"{size} {bool(list_logs(path))}".encode())
    with path.open("rb", buffering=0) as file:
        digest.update(file.read(FIRST_BLOCK))
        for start in range(FIRST_BLOCK, size, stride):
            file.seek(start)
            digest.update(file.read(8))
    return digest.hexdigest()


def _check_headers(path: Path) -> None:
    with path.open("rb") as file:
        start = bytearray(file.read(FIRST_BLOCK))
    if start[8:12] != b"DUCK":
        raise Damaged("it is not a DuckDB file" if start else "it is empty")
    if len(start) < FIRST_BLOCK or _find_mismatches(np.frombuffer(start, "<u8").reshape(HEADERS, -1)).any():
        raise Damaged("its header is broken")


def _check_blocks(path: Path, db: Database) -> None:
    size, count = db.execute("SELECT block_size, total_blocks FROM pragma_database_size()").fetchall()[0]
    shares = [range(count * part // THREADS, count * (part + 1) // THREADS) for part in range(THREADS)]
    with ThreadPoolExecutor(THREADS) as pool:
        broken = set().union(*pool.map(partial(_find_broken_blocks, path, size), shares))
    # A free block may hold anything, such as half of what a killed run was writing. Asking DuckDB which
    # are free takes a second for two gigabytes, so the file's own list comes first. A log can outdate it.
    if broken and not list_logs(path):
        broken -= _read_free_list(path, size, broken)
    if broken and (broken := broken & _find_used_blocks(db)):
        raise Damaged(f"the block at byte {FIRST_BLOCK + size * min(broken):,} is changed or missing")


def _find_broken_blocks(path: Path, size: int, blocks: range) -> set[int]:
    broken: set[int] = set()
    buffer = np.empty((BLOCKS_AT_ONCE, size // 8), "<u8")
    with path.open("rb") as file:
        file.seek(FIRST_BLOCK + size * blocks.start)
        for first in blocks[::BLOCKS_AT_ONCE]:
            words = buffer[: blocks.stop - first]
            whole = file.readinto(words.data) // size
            is_broken = _find_mismatches(words)
            is_broken[whole:] = True
            broken.update((first + np.flatnonzero(is_broken)).tolist())
    return broken


def _find_mismatches(words: np.ndarray) -> np.ndarray:
    """For each row, whether its first word is not the checksum of the rest. Overwrites `words`."""
    stored = words[:, 0].copy()
    words[:, 0] = 0
    words *= MULTIPLIER
    return np.bitwise_xor.reduce(words, axis=1) ^ SEED != stored


def _read_free_list(path: Path, size: int, broken: set[int]) -> set[int]:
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


def _find_used_blocks(db: Database) -> set[int]:
    used = set(db.frame("SELECT block_id FROM pragma_metadata_info()").block_id)
    for names in db.execute("SELECT schema_name, table_name FROM duckdb_tables()").fetchall():
        blocks = db.frame(
            """SELECT DISTINCT unnest(list_append(additional_block_ids, block_id)) AS block_id
               FROM pragma_storage_info($name) WHERE persistent""",
            name=".".join(map(identifier, names)),
        )
        used.update(blocks.block_id)
    return used
