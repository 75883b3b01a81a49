"""From the paths that a user names to files."""

from collections.abc import Iterable
from pathlib import Path

from tasks.errors import UsageError

SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq")


def files_in(path: Path) -> list[Path]:
    """The file itself, or a folder's data files at any depth, in name order and without hidden ones."""
    if not path.is_dir():
        return [path]
    return sorted(
        file
        for file in path.rglob("*")
        if file.is_file()
        and file.suffix.lower() in SUFFIXES
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    )


def find_files(paths: Iterable[str | Path]) -> list[Path]:
    files = []
    for path in map(Path, paths):
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder")
        found = files_in(path)
        if not found:
            raise UsageError(f"{path}: the folder holds no {', '.join(SUFFIXES)} file")
        files += [file.absolute() for file in found]
    return list(dict.fromkeys(files))
