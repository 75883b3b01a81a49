"""Expand the files, folders and patterns that a user names into a list of data files."""

import glob
from collections.abc import Iterable
from pathlib import Path, PurePath

from tasks.core.problems import UsageError

PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".parquet", ".pq", ".json", ".jsonl", ".ndjson", ".xlsx", ".xlsm", ".xls"),
    *(".zip", *PACKED_SUFFIXES),
)
#: Hidden files, Excel's lock files, and what macOS adds to an archive.
SKIPPED = (".", "~$", "__MACOSX")


def is_data_file(relative: PurePath) -> bool:
    return relative.suffix.lower() in SUFFIXES and not any(
        part.startswith(SKIPPED) for part in relative.parts
    )


def files_in(path: Path) -> list[Path]:
    """The file itself, a folder's data files at any depth, or a pattern's matches, in name order."""
    if path.is_dir():
        return sorted(
            file for file in path.rglob("*") if file.is_file() and is_data_file(file.relative_to(path))
        )
    if not _is_pattern(path):
        return [path]
    root, pattern = _split(path)
    matches = (root / name for name in glob.glob(pattern, root_dir=root, recursive=True))  # noqa: PTH207
    files = (
        file for match in matches if match.is_dir() or _is_wanted(match, path) for file in files_in(match)
    )
    return sorted(set(files))


def find_files(paths: Iterable[str | Path]) -> list[Path]:
    files = []
    for path in map(Path, paths):
        if (shown := str(path).encode(errors="backslashreplace").decode()) != str(path):
            raise UsageError(f"{shown}: its name is not UTF-8", "rename it")
        if not path.exists() and not _is_pattern(path):
            raise UsageError(f"{path}: no such file or folder")
        found = files_in(path)
        if not found and path.is_dir():
            raise UsageError(f"{path}: the folder holds no {', '.join(SUFFIXES)} file")
        if not found:
            raise UsageError(f"{path}: no such file or folder, and no data file matches it as a pattern")
        files += [file.absolute() for file in found]
    return list(dict.fromkeys(files))


def _is_pattern(path: Path) -> bool:
    """A name that exists is not a pattern, even if it contains brackets."""
    has_wildcard = any(wildcard in _split(path)[1] for wildcard in "*?[")
    return has_wildcard and not path.is_symlink() and not path.exists()


def _split(path: Path) -> tuple[Path, str]:
    """Split into the deepest folder that exists, and the rest of the path."""
    root = next((folder for folder in path.parents if folder.is_dir()), Path(path.anchor))
    return root, str(path.relative_to(root))


def _is_wanted(match: Path, pattern: Path) -> bool:
    """`*.dat` matches files of that suffix, while `*` matches only the usual data files."""
    return not match.name.startswith(SKIPPED) and (
        match.suffix.lower() in SUFFIXES or match.suffix == pattern.suffix != ""
    )
