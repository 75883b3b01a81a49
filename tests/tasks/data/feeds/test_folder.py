import os
import sys
import threading
import time

import pytest

from tasks.core.problems import InputError
from tasks.data.feeds.folder import settled_files
from tests.simulated import daily_prices

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")


def test_a_file_is_waited_for_while_it_grows(tmp_path):
    def write():
        for _ in range(10):
            with path.open("a") as file:
                file.write("line\n")
            time.sleep(0.05)

    path = tmp_path / "a.csv"
    path.touch()
    writer = threading.Thread(target=write)
    writer.start()
    assert settled_files(tmp_path, settle_seconds=1) == ([path], [])
    assert path.read_text() == "line\n" * 10
    writer.join()


def test_a_pattern_has_to_match(tmp_path):
    for name in ("a.csv", "b.txt"):
        (tmp_path / name).touch()
    assert settled_files(tmp_path / "*.csv", settle_seconds=0) == ([tmp_path / "a.csv"], [])
    with pytest.raises(InputError, match="nothing matches"):
        settled_files(tmp_path / "*.tsv", settle_seconds=0)


@linux_only
def test_an_open_file_is_ready_only_if_it_ends_in_a_whole_line(tmp_path):
    closed, log, stalled = (tmp_path / f"{name}.csv" for name in ("closed", "log", "stalled"))
    closed.write_text("date,close\n2024-01-02,101.5")
    (tmp_path / "download.csv.part").write_text("date,close\n2024-01-02,10")
    with log.open("w") as whole_lines, stalled.open("w") as mid_line:
        print("date,close\n2024-01-02,101.5", file=whole_lines, flush=True)
        print("date,close\n2024-01-02,10", end="", file=mid_line, flush=True)
        for path in tmp_path.iterdir():
            os.utime(path, (0, 0))
        assert settled_files(tmp_path, settle_seconds=0.01) == ([closed, log], [stalled])
        assert settled_files(tmp_path, settle_seconds=0) == ([closed, log, stalled], [])


@linux_only
def test_a_half_written_file_and_a_missing_folder_are_reported_and_stop_nothing(home):
    prices = daily_prices(40)[["date", "close"]]
    text = prices.to_csv(index=False)
    home.configure(
        'models = ["ewma"]\n[[feeds]]\npath = "gone"\n[[feeds]]\npath = "../drop"\nsettle_seconds = 0.02'
    )
    with home.file("drop/a.csv", prices).with_name("b.csv").open("w") as file:
        print(text[:-7], end="", file=file, flush=True)
        errors = home("daily", expect=1).err
        assert "gone: the feed's file or folder is missing" in errors
        assert "b.csv: still being written" in errors
        assert home.sql("SELECT DISTINCT symbol FROM daily_prices").symbol.tolist() == ["A"]
        file.write(text[-7:])
    home("daily", expect=1)
    assert home.sql("FROM daily_prices WHERE symbol = 'B' ORDER BY date").close.equals(prices.close)
