"""The stage without a flow around it, which is quick enough to feed it piece by piece."""

import json
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.core.run import Run
from tasks.core.stage import run_stage
from tasks.core.workers import Tracker
from tasks.data.ingest import ingest
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.screening import screen
from tests.tasks.data.test_screening import BARS, DAILY, IMPLIED, OHLC, days, implied, scaled, sessions
from warehouse.files import writing
from warehouse.staging import Staging


@pytest.fixture
def db(tmp_path):
    with writing(tmp_path) as db:
        yield db


@pytest.fixture
def read(db, tmp_path, monkeypatch):
    """Ingest frames, each as a file, in one run."""
    numbers = count()

    def read(*frames, **options):
        run, files = Run(db, Tracker("ingest", run_id=f"run {next(numbers)}")), []
        for number, rows in enumerate(frames):
            rows.to_csv(path := tmp_path / f"{number}.csv", index=False)
            files.append(ingest.InputFile(path, ReadOptions(**{"symbol": "A", **options})))
        with db.transaction():
            ingest.ingest_files(run, files)
        return run.findings

    return read


def stored(db, table=DAILY):
    return db.frame(f"FROM {table} ORDER BY ALL")


def in_chunks(monkeypatch, size, spoil=lambda chunk: chunk):
    """Let files come in small chunks, the last of them passed through `spoil`."""

    def chunks(*arguments):
        [whole] = read_chunks(*arguments)
        [(table, rows)] = whole.tables.items()
        *first, last = (replace(whole, tables={table: rows[i : i + size]}) for i in range(0, len(rows), size))
        yield from first
        yield spoil(last)

    monkeypatch.setattr(ingest, "read_chunks", chunks)


def test_a_file_that_fails_half_way_stores_nothing(db, read, monkeypatch):
    def fail_on_the_long_file(chunk):
        if chunk.tables[DAILY].index[0] > 50:
            raise InputError("cut off")
        return chunk

    in_chunks(monkeypatch, 30, fail_on_the_long_file)
    findings = read(days(20), scaled(days(100), 0, 99, 2))
    assert str(findings.problems[0]).endswith("cut off")
    assert stored(db).close.tolist() == days(20).close.tolist()


def test_a_symbol_refused_late_loses_its_earlier_rows(db, read, monkeypatch):
    in_chunks(monkeypatch, 30, lambda chunk: replace(chunk, refused={"B": InputError("unclear")}))
    read(pd.concat([days(40).assign(symbol="B"), days(40).assign(symbol="A")]), symbol=None)
    assert stored(db).symbol.tolist() == ["A"] * 40
    assert db.frame("FROM symbols").symbol.tolist() == ["A"]


def test_repeats_are_found_across_chunks(db, read, monkeypatch):
    in_chunks(monkeypatch, 30)
    findings = read(pd.concat([days(60), days(60)[5:6], days(60)[7:8].assign(volume=1)]))
    assert stored(db).close.tolist() == days(60).close.drop(7).tolist()
    assert pd.concat(findings.quarantined).line.tolist() == [9, 63]


@pytest.mark.parametrize("in_one_run", [False, True])
def test_a_short_pull_on_a_new_basis_rescales_the_history(db, read, in_one_run):
    rows = days(40).assign(adj_close=lambda rows: rows.close)
    after_split = scaled(scaled(rows, 0, 39, 0.25), 0, 39, 4, ["volume"])
    after_dividend = scaled(after_split, 0, 38, 0.99, ["adj_close"])
    pulls = [rows[:30], after_split[25:38], after_dividend[34:]]
    for files in [pulls] if in_one_run else [[pull] for pull in pulls]:
        read(*files)
    pd.testing.assert_frame_equal(stored(db)[rows.columns], after_dividend, rtol=1e-12)
    if not in_one_run:
        first_day = db.frame("FROM revisions WHERE row_data ->> 'date' = '2015-01-01' ORDER BY run_id")
        assert [json.loads(old)["close"] for old in first_day.row_data] == pytest.approx(
            [rows.close[0], rows.close[0] / 4]
        )
    before = stored(db)
    read(*pulls) if in_one_run else read(pulls[-1])
    pd.testing.assert_frame_equal(stored(db), before)


def test_bars_on_a_new_basis_rescale_the_history(db, read):
    read(sessions(6)[: 5 * 78])
    adjusted = scaled(sessions(6), 0, 999, 0.995)
    read(adjusted[3 * 78 :])
    np.testing.assert_allclose(stored(db, BARS)[OHLC], adjusted[OHLC], rtol=1e-12)


@pytest.mark.parametrize("factor", [100, 0.5, 0.58])
def test_a_correction_of_the_newest_rows_is_no_new_basis(db, read, factor):
    read(scaled(days(41), 36, 39, factor)[:40])
    read(days(41)[36:])
    assert stored(db).close.tolist() == days(41).close.tolist()
    assert db.scalar("SELECT count(*) FROM suspect_prices") == 0


def test_a_pull_in_the_wrong_unit_is_no_new_basis(db, read):
    read(days(40)[:39])
    read(scaled(days(40), 0, 39, 100)[36:])
    assert stored(db).close.tolist() == days(40).close[:36].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("table", [DAILY, IMPLIED, BARS])
def test_piece_by_piece_ends_as_at_once(db, table, monkeypatch):
    monkeypatch.setattr(screen, "BARS_PER_WINDOW", 1)  # windows of 30 days
    rows, step = {DAILY: (days(130), 1), IMPLIED: (implied()[:130], 1), BARS: (sessions(130), 78)}[table]
    for first, last, factor in [(60, 60, 100), (70, 77, 0.01), (100, 999, 1 if table == IMPLIED else 0.5)]:
        rows = scaled(rows, first * step, last * step, factor)
    values = rows.columns.drop(["date", "ts"], errors="ignore")
    rows.loc[110 * step : 110 * step + 14, values] = rows.loc[110 * step, values].to_numpy(float)
    cuts = [0, 60, 61, 62, 71, 76, 78, 79, 100, 101, 112, 116, 130]

    def load(symbol, part):
        staging = Staging(db)
        staging.begin_file("file")
        staging.add(
            table, part.assign(symbol=symbol).astype({name: int for name in ["bar_seconds"] if name in part})
        )
        with db.transaction(), ingest.suspects.withheld_rows_restored(db):
            staging.merge("run")
            run_stage(Run(db, Tracker("ingest", run_id="run")), screen.Screen(staging.source_lines))

    db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('whole', 252), ('pieces', 252)")
    for start, stop in pairwise(cuts):
        load("pieces", rows[start * step : stop * step])
    monkeypatch.undo()
    load("whole", rows)
    for name in (table, "suspect_prices", "quarantine"):
        columns = "COLUMNS(lambda name: name NOT IN ('symbol', 'suspect_id', 'row_data'))"
        whole, pieces = (
            db.frame(f"SELECT {columns} FROM {name} WHERE symbol = '{symbol}' ORDER BY ALL")
            for symbol in ("whole", "pieces")
        )
        assert len(whole) > 20
        pd.testing.assert_frame_equal(whole, pieces)


def test_a_cut_line_is_quarantined_and_said_and_costs_no_stored_row(db, tmp_path, monkeypatch, caplog):
    closes = [round(1.1987 + day % 3 / 1000, 4) for day in range(21)]
    dates = pd.bdate_range("2024-01-02", periods=len(closes))
    text = pd.DataFrame({"date": dates, "close": closes}).to_csv(index=False)

    def read(content, **options):
        (path := tmp_path / "a.csv").write_text(content)
        run = Run(db, Tracker("ingest", run_id="run"))
        with db.transaction():
            ingest.ingest_files(run, [ingest.InputFile(path, ReadOptions(**options))])
        return run.findings, stored(db).close.tolist()

    findings, found = read(cut := text.removesuffix("2007\n"))
    assert (found, findings.problems) == (closes[:-1], [])
    [held] = pd.concat(findings.quarantined).itertuples()
    assert (held.symbol, held.line, json.loads(held.row_data)["text"]) == ("A", 22, "2024-01-30,1.")
    assert "cut inside its last cell" in held.reason
    assert "a.csv: the file has no final newline and seems to be cut inside line 22" in caplog.text
    assert read(text.rstrip())[1] == read(cut)[1] == closes
    findings, found = read(cut, replace=True)
    assert found == closes
    assert "--replace would remove the stored rows" in str(findings.problems[0])
