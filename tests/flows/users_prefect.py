"""A Prefect database that is the user's, and the ways in which their settings can name it."""

import sqlite3
from contextlib import closing

WAYS = ("home", "variable", "old variable", "name", "profile", "prefect.toml", "pyproject.toml", ".env")


class UsersPrefect:
    def __init__(self, folder, copy_of=":memory:"):
        self.folder, self.database = folder, folder / "prefect.db"
        folder.mkdir()
        with closing(sqlite3.connect(copy_of)) as source, closing(sqlite3.connect(self.database)) as target:
            source.backup(target)
        self._before = self._files()

    def _files(self):
        return {file.name: file.read_bytes() for file in self.folder.iterdir() if file.is_file()}

    def is_untouched(self):
        return self._files() == self._before

    def named(self, way, cwd):
        """Writes the file that `way` needs, and returns its environment variables."""
        url, name = f"sqlite+aiosqlite:///{self.database}", "PREFECT_API_DATABASE_CONNECTION_URL"
        texts = {
            "profile": f'active = "mine"\n[profiles.mine]\n{name} = "{url}"',
            "prefect.toml": f'server.database.connection_url = "{url}"',
            "pyproject.toml": f'tool.prefect.server.database.connection_url = "{url}"',
            ".env": f"{name}={url}",
        }
        if way in texts:
            (cwd / way).write_text(texts[way])
        return {
            "home": {"PREFECT_HOME": str(self.folder)},
            "variable": {"PREFECT_SERVER_DATABASE_CONNECTION_URL": url},
            "old variable": {name: url},
            "name": {
                "PREFECT_SERVER_DATABASE_DRIVER": "sqlite+aiosqlite",
                "PREFECT_SERVER_DATABASE_NAME": str(self.database),
            },
            "profile": {"PREFECT_PROFILES_PATH": str(cwd / way)},
        }.get(way, {})

    def named_everywhere(self, cwd):
        return {name: value for way in WAYS for name, value in self.named(way, cwd).items()}
