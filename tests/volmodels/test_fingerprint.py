"""`source_digest` changes with the code and with nothing else."""

import pytest

from volmodels.fingerprint import source_digest

FILES = {"a.py": "x = 1\n", "sub/b.py": "y = 2\n"}


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(text)
    return path


def test_the_place_and_files_of_other_kinds_do_not_count(tmp_path):
    one, other = folder(tmp_path / "one", FILES), folder(tmp_path / "other", FILES | {"notes.txt": "z"})
    assert source_digest(one) == source_digest(other) == source_digest(one / "a.py", one / "sub")


@pytest.mark.parametrize(
    "change", [{"sub/b.py": "y = 3\n"}, {"c.py": ""}, {"a.py": "x = 1\ny = 2\n", "sub/b.py": ""}]
)
def test_an_edited_added_or_moved_line_or_file_counts(tmp_path, change):
    one, other = folder(tmp_path / "one", FILES), folder(tmp_path / "other", FILES | change)
    assert source_digest(one) != source_digest(other)


def test_a_process_keeps_the_digest_that_it_first_found(tmp_path):
    before = source_digest(folder(tmp_path, FILES))
    assert source_digest(folder(tmp_path, {"a.py": "x = 2\n"})) == before


def test_a_missing_path_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        source_digest(tmp_path / "absent")
