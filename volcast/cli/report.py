"""`volcast report`: the warehouse as pages for people."""

from pathlib import Path

from flows.home import home_in_use
from tasks.core.text import printable
from volcast.cli.flags import Home


def report(folder: Path | None = None, /, *, home: Home = None) -> None:
    """Write the HTML report from the published warehouse, and print the path of its first page.

    Parameters
    ----------
    folder
        Where to write it; default: the home's report/.
    """
    from tasks.report.write import write_report

    print(printable(str(write_report(home_in_use(home), folder and folder.expanduser().resolve()))))
