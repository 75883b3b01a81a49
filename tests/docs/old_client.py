"""Run queries with DuckDB 1.0, the oldest client that the warehouse is promised to.

It cannot share a process with today's DuckDB, so this file is also the script that runs it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb

#: Where `make test-slow` installs it.
FOLDER = Path(os.environ.get("VOLCAST_TEST_OLD_DUCKDB", Path(sys.prefix) / "duckdb-1.0"))


def answers(warehouse, queries):
    """For each query, its rows as lists of JSON values, or the text of its error."""
    found, config = [], {"autoinstall_known_extensions": False}
    with duckdb.connect(str(warehouse), read_only=True, config=config) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        for query in queries:
            try:
                found.append(connection.execute(query).fetchall())
            except duckdb.Error as error:
                found.append(str(error))
    return json.loads(json.dumps(found, default=str))


def old_answers(warehouse, queries):
    done = subprocess.run(
        [sys.executable, "-P", __file__, warehouse],
        input=json.dumps(queries),
        env=os.environ | {"PYTHONPATH": str(FOLDER)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


if __name__ == "__main__":
    assert duckdb.__version__ == "1.0.0", duckdb.__file__
    json.dump(answers(sys.argv[1], json.load(sys.stdin)), sys.stdout)
