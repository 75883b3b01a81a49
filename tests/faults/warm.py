"""Imported by the process that forks the victims, so that none of them imports or compiles anything."""

import gc
import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults.scenes import SETTINGS
from tests.simulated import daily_prices
from volcast.cli.main import main

with TemporaryDirectory() as home, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
    Path(home, "volcast.toml").write_text(SETTINGS)
    daily_prices(280).to_csv(Path(home, "warm.csv"), index=False)
    main(["ingest", f"{home}/warm.csv", "--home", home])
    main(["monthly", "--home", home])
gc.freeze()
