"""The `volcast` command. Every fault ends here as problems, whose kinds decide the exit code."""

import codecs
import io
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from flows.launch import logging_to_terminal
from tasks.core.problems import Kind, Problem, RunFailed, exit_code, problems_of
from tasks.core.text import printable
from volcast.cli import (
    backtest,
    backup,
    data_docs,
    demo,
    eso,
    init,
    inspect,
    models,
    price,
    quarantine,
    report,
    risk,
    run,
    sql,
    status,
    study,
)

COMMANDS: tuple[Callable[..., None], ...] = (
    *(run.run, demo.demo, init.init, run.ingest, inspect.inspect),
    *(run.daily, run.monthly, backtest.backtest, study.study, run.serve),
    *(quarantine.quarantine, quarantine.release, quarantine.reject),
    *(
        report.report,
        data_docs.data_docs,
        sql.sql,
        status.status,
        risk.risk,
        price.price,
        eso.eso,
        models.models,
    ),
    *(backup.backup, backup.restore, backup.export),
)

app = App(
    name="volcast",
    help="Volatility forecasts from prices, with their track record in SQL.",
    version=lambda: version("volcast"),
    default_parameter=Parameter(negative=False),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for position, command in enumerate(COMMANDS):
    app.command(command, sort_key=position)


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:
        _restart_in_utf8_mode()
    if isinstance(sys.stdout, io.TextIOWrapper) and codecs.lookup(sys.stdout.encoding).name != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # as standard error does
    try:
        with logging_to_terminal():
            app(arguments, print_error=False, exit_on_error=False)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except CycloptsError as error:
        return _fail([Problem(Kind.USAGE, _describe_misuse(error))])
    except (Exception, KeyboardInterrupt) as error:
        problems = problems_of(error)
        if problems[0].kind == Kind.UNEXPECTED and not isinstance(error, RunFailed):
            if os.environ.get("VOLCAST_DEBUG"):
                raise
            problems = [replace(problems[0], remedy="VOLCAST_DEBUG=1 shows where")]
        return _fail(problems)
    return 0


def _restart_in_utf8_mode() -> None:
    """Under the C locale, Python cannot otherwise read or write non-ASCII arguments and file names.

    It chooses their encoding as it starts. The variable passes the choice on to the server and the runs.
    """
    if sys.getfilesystemencoding() == "ascii":
        os.execve(
            sys.executable, [sys.executable, "-Xutf8", *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )


def _describe_misuse(error: CycloptsError) -> str:
    text, command = str(error), " ".join(["volcast", *(error.command_chain or ())])
    if isinstance(error, UnusedCliTokensError):
        text = f"`{command}` has no place for {shlex.join(error.unused_tokens or ())}."
    return f"{text} See `{command} --help`."


def _fail(problems: list[Problem]) -> int:
    with suppress(OSError):
        sys.stdout.flush()  # so that the errors come last in a log of both
    for problem in problems:
        print("error:", "\n".join(map(printable, str(problem).split("\n"))), file=sys.stderr)
    return exit_code(problems)
