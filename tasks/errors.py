"""Errors whose message is all that the user needs: they are shown without a traceback."""


class UsageError(Exception):
    """A wrong argument or setting."""


class InputError(Exception):
    """A file that cannot be read without guessing."""


class ServerError(Exception):
    """There is no Prefect server to run a flow against."""


class RunFailed(Exception):
    """Some files or symbols failed. The results for the others are stored."""

    def __init__(self, problems: list[str], symbols: list[str]) -> None:
        super().__init__(problems, symbols)
        self.problems, self.symbols = problems, symbols

    def __str__(self) -> str:
        return "\n".join(self.problems)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(symbols: list[str], most: int = 10) -> str:
    more = ", ..." if len(symbols) > most else ""
    return f"{count(len(symbols), 'symbol')} ({', '.join(symbols[:most])}{more})"
