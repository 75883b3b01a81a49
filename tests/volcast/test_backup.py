"""`volcast backup`, `restore` and `export`, through the command line."""

import csv
import io
import os
from pathlib import Path

import duckdb
import pytest
from pyarrow import parquet

from tests.conftest import Outcome
from tests.warehouse.homes import HARMS, add_symbol, contents, flip_price, make_foreign, make_newer, symbols
from volcast.cli.main import main
from warehouse.files import reading, writing

FORMULAS = ["=1+1", "+1+1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "\n=1", " =1"]
TEXTS = ["a\r=1", 'a","=1', "../up", "'; DROP TABLE runs; --", "\x1b[31m", "-1.5", "ü€"]


@pytest.fixture
def volcast(files, capsys):
    def volcast(*arguments, expect=0, home=files.home):
        code = main([*map(str, arguments), "--home", str(home)])
        outcome = Outcome(code, *capsys.readouterr())
        assert code == expect, outcome.err
        return outcome

    return volcast


def test_a_backup_is_restored_and_so_is_what_it_replaced(volcast, files, tmp_path):
    backup = Path(volcast("backup").out.strip())
    assert backup.read_bytes() == files.published.read_bytes()
    add_symbol(files.home, "B")

    restored = volcast("restore", backup)
    assert symbols(files.home) == ["A"]
    add_symbol(files.home, "C")
    assert symbols(files.home) == ["A", "C"]
    [kept] = set(files.backups.iterdir()) - {backup}
    assert kept.name in restored.err

    volcast("restore", kept, home=tmp_path / "new")
    assert symbols(tmp_path / "new") == ["A", "B"]


def test_a_backup_waits_for_no_run_and_replaces_nothing_unasked(volcast, files, tmp_path):
    target = tmp_path / "new folder" / "[a]*.duckdb"
    with writing(files.home):
        volcast("backup", target)
    target.write_text("precious")
    assert "exists already" in volcast("backup", target, expect=2).err
    assert target.read_text() == "precious"
    volcast("backup", target, "--overwrite")
    assert target.read_bytes() == files.published.read_bytes()
    for _ in range(2):
        volcast("backup", target.parent)
    assert len(list(target.parent.iterdir())) == 3
    for own in (files.published, files.private):
        assert "the home's own files" in volcast("backup", own, "--overwrite", expect=2).err
    assert "no warehouse" in volcast("backup", expect=2, home=tmp_path / "mistyped").err


@pytest.mark.parametrize("harm", [flip_price, os.unlink])
def test_damage_is_mended_and_not_backed_up(volcast, files, harm):
    sound = files.published.read_bytes()
    harm(files.published)
    assert Path(volcast("backup").out.strip()).read_bytes() == files.published.read_bytes() == sound


def test_a_bad_backup_is_refused_and_nothing_is_changed(volcast, files, tmp_path):
    before = contents(files.home)
    reasons = dict.fromkeys(HARMS.values(), "is damaged") | {
        HARMS["no tables"]: "not a Volcast warehouse",
        make_foreign: "not a Volcast warehouse",
        make_newer: "upgrade Volcast",
    }
    backup = tmp_path / "backup.duckdb"
    for harm, reason in reasons.items():
        backup.write_bytes(files.published.read_bytes())
        harm(backup)
        assert reason in volcast("restore", backup, expect=1).err
    assert "no such file" in volcast("restore", tmp_path / "none", expect=2).err
    assert contents(files.home) == before


def test_a_restore_takes_the_log_along_and_keeps_unpublished_rows(volcast, files):
    with duckdb.connect(files.private) as killed:
        killed.execute("PRAGMA disable_checkpoint_on_shutdown")
        killed.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('unpublished', 252)")
    volcast("restore", files.published)
    assert symbols(files.home) == ["A"]
    [log] = files.backups.glob("*.wal")
    volcast("restore", log.with_suffix(""))
    assert symbols(files.home) == ["A", "unpublished"]


def test_everything_is_exported_with_its_types_and_units(volcast, files):
    volcast("export")
    with reading(files.home) as db:
        names = db.frame("FROM information_schema.tables").table_name
        assert {file.stem for file in (files.home / "export").iterdir()} == set(names)
        with (files.home / "export" / "daily_prices.parquet").open("rb") as file:
            exported = parquet.read_table(file)
        assert exported.equals(db.table("FROM daily_prices"))
    assert exported.schema.field("close").metadata[b"comment"]


def test_csv_keeps_every_digit_and_no_cell_is_a_formula(volcast, files, tmp_path):
    with writing(files.home) as db:
        db.execute(
            """CREATE TABLE "../odd" AS SELECT unnest($texts) AS "=name", -1 / 3 AS number, [1, 2] AS list""",
            texts=FORMULAS + TEXTS,
        )
    folder = tmp_path / "it's [out]*"
    listed = volcast("export", folder, "--format", "csv", "--tables", "../odd,latest_forecasts").out
    assert sorted(file.name for file in folder.iterdir()) == ["..%2Fodd.csv", "latest_forecasts.csv"]
    assert "latest_forecasts.csv" in listed

    expected = [["'=name", "number", "list"]]
    expected += [[text, repr(-1 / 3), "[1, 2]"] for text in (*(f"'{text}" for text in FORMULAS), *TEXTS)]
    printed = volcast("sql", 'FROM "../odd"', "--format", "csv").out
    for text in ((folder / "..%2Fodd.csv").read_bytes().decode(), printed):
        assert list(csv.reader(io.StringIO(text, newline=""))) == expected


def test_a_view_that_does_not_fit_into_memory_is_exported(volcast, files, monkeypatch):
    with writing(files.home) as db:
        db.execute(
            "CREATE VIEW big AS SELECT repeat('x', 200) || i AS text FROM range(1e6::INT) AS t(i) ORDER BY -i"
        )
    monkeypatch.setenv("VOLCAST_MEMORY_LIMIT", "150MB")
    assert "1000000" in volcast("export", "--tables", "big").out


def test_an_export_of_an_unknown_name_writes_nothing(volcast, files):
    assert "did you mean 'forecasts'" in volcast("export", "--tables", "runs,forcasts", expect=2).err
    assert not (files.home / "export").exists()
