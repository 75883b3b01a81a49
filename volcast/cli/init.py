"""`volcast init`: a commented settings file."""

from importlib.resources import files

from flows.home import CONFIG_NAME, find_home
from tasks.core.problems import UsageError
from volcast.cli.flags import Home


def init(*, home: Home = None) -> None:
    """Write a volcast.toml that explains the settings and shows their defaults."""
    from warehouse.errors import explaining_full_disk
    from warehouse.layout import drafting, put_in_place

    path = find_home(home) / CONFIG_NAME
    if path.exists():
        raise UsageError(f"{path} exists already, and was left as it is")
    with explaining_full_disk(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafting(path) as draft:
            draft.write_bytes((files("flows") / "templates" / CONFIG_NAME).read_bytes())
            put_in_place(draft, path)
    print(path)
