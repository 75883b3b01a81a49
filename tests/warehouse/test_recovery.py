import os
import shutil

import duckdb
import pytest

from tests.warehouse.homes import (
    BLOCK,
    FIRST_BLOCK,
    HARMS,
    add_symbol,
    change_by_hand,
    contents,
    flip_bit,
    flip_price,
    make_foreign,
    make_newer,
    overwrite,
    replace_by_hand,
    symbols,
)
from warehouse.damage import _read_free_list, check_file
from warehouse.errors import Damaged, WarehouseError
from warehouse.files import reading, unpublished_writer, writing


def prices(home):
    with reading(home) as db:
        return db.scalar("SELECT sum(hash(date, close)) FROM daily_prices")


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_private_file_is_set_aside_and_restored(files, stocked, said, harm):
    HARMS[harm](files.private)
    damaged = files.private.read_bytes()
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]
    assert prices(files.home) == prices(stocked)
    [kept] = files.backups.iterdir()
    assert kept.read_bytes() == damaged
    assert "is damaged" in said.text
    assert kept.name in said.text


@pytest.mark.parametrize("harm", ["garbage", "flipped", "cut"])
def test_a_bad_log_loses_nothing_that_was_published(files, harm):
    log = files.private.with_name("private.duckdb.wal")
    with duckdb.connect(files.private) as killed:
        killed.execute("PRAGMA disable_checkpoint_on_shutdown")
        for _ in range(2):
            killed.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('unpublished', 252)")
    if harm == "flipped":
        flip_bit(log, log.stat().st_size // 3)
    else:
        log.write_bytes(bytes(range(256)) * 9 if harm == "garbage" else log.read_bytes()[:100])
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]
    assert not log.exists()


def test_damage_counts_in_exactly_the_blocks_that_duckdb_uses(files):
    change_by_hand(
        files.private,
        """CREATE TABLE dropped AS SELECT sin(i) FROM range(70000) AS t(i); CHECKPOINT;
           CREATE TABLE "long ""text"".x" AS SELECT string_agg(md5(i::VARCHAR)) FROM range(20000) AS t(i);
           CHECKPOINT; DROP TABLE dropped""",
    )
    with duckdb.connect(files.private, read_only=True) as connection:
        total, used = connection.execute(
            "SELECT total_blocks, used_blocks FROM pragma_database_size()"
        ).fetchone()
    sound, found = files.private.read_bytes(), 0
    for start in range(FIRST_BLOCK, len(sound), BLOCK):
        overwrite(files.private, start, bytes(BLOCK))
        try:
            check_file(files.private)
        except Damaged:
            found += 1
        overwrite(files.private, start, sound[start : start + BLOCK])
    assert found == used < total
    assert len(_read_free_list(files.private, BLOCK, set())) == total - used


def test_damage_during_a_run_is_not_published(files):
    shutil.copyfile(files.private, files.home / "harmed")
    flip_price(files.home / "harmed")
    before = files.published.read_bytes()
    with pytest.raises(WarehouseError, match="Nothing was published"), writing(files.home, "daily"):
        overwrite(files.private, 0, (files.home / "harmed").read_bytes())
    assert files.published.read_bytes() == before
    assert unpublished_writer(files.home).startswith(f"daily, process {os.getpid()}")
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]
    assert unpublished_writer(files.home) is None


@pytest.mark.parametrize("harm", ["missing", "emptied", "cut in half", "price flipped"])
def test_the_published_copy_is_mended_from_the_private_file(files, stocked, harm):
    HARMS.get(harm, os.unlink)(files.published)
    with pytest.raises(WarehouseError, match="publishes it anew"):
        prices(files.home)
    add_symbol(files.home, "B")
    assert symbols(files.home) == ["A", "B"]
    assert prices(files.home) == prices(stocked)


@pytest.mark.parametrize("published", [flip_price, os.unlink])
def test_without_a_sound_copy_nothing_is_changed(files, published):
    flip_price(files.private)
    published(files.published)
    before = contents(files.home)
    with pytest.raises(WarehouseError, match="volcast restore"):
        add_symbol(files.home, "B")
    assert contents(files.home) == before


@pytest.mark.parametrize("how", ["an older copy", "written to", "during the run"])
def test_a_published_file_that_a_user_replaced_is_kept(files, stocked, said, how):
    add_symbol(files.home, "B")
    if how == "written to":
        change_by_hand(files.published, "CREATE TABLE notes AS SELECT 1")
    elif how == "an older copy":
        replace_by_hand(stocked / "warehouse.duckdb", files.published)
    with writing(files.home):
        if how == "during the run":
            replace_by_hand(stocked / "warehouse.duckdb", files.published)
        theirs = files.published.read_bytes()
    [kept] = files.backups.iterdir()
    assert kept.read_bytes() == theirs
    assert kept.name in said.text
    assert symbols(files.home) == ["A", "B"]


@pytest.mark.parametrize("where", ["private", "published", "published alone", "published, private damaged"])
@pytest.mark.parametrize(
    ("change", "message"), [(make_newer, "upgrade Volcast"), (make_foreign, "not a Volcast warehouse")]
)
def test_a_newer_or_foreign_file_is_refused_untouched(files, change, message, where):
    change(files.private if where == "private" else files.published)
    if "alone" in where:
        files.private.unlink()
    if "damaged" in where:
        flip_price(files.private)
    before = contents(files.home)
    with pytest.raises(WarehouseError, match=message):
        add_symbol(files.home, "B")
    if where != "private":
        with pytest.raises(WarehouseError, match=message):
            symbols(files.home)
    assert contents(files.home) == before


def test_a_private_file_that_is_in_use_is_not_taken_for_damaged(files):
    with duckdb.connect(files.private), pytest.raises(WarehouseError, match="cannot open"):
        add_symbol(files.home, "B")
    assert not files.backups.exists()
