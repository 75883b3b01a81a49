"""The one test of whether code is the same: a digest of its source files."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest(*paths: Path) -> str:
    """A short hex digest of these files, and of all the .py files under these folders.

    Only the contents and their order count, so a copy in another place has the same digest. The result is
    cached, as a process goes on running the code that it loaded even if the files change.
    """
    whole = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            whole.update(hashlib.sha256(file.read_bytes()).digest())
    return whole.hexdigest()[:16]
