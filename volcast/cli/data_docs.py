"""`volcast data-docs`: the suites and their results, as the pages of Great Expectations."""

from flows.home import home_in_use
from tasks.core.text import printable
from volcast.cli.flags import Home


def data_docs(*, home: Home = None) -> None:
    """Validate the stored tables, write the suites' Data Docs, and print the path of the first page."""
    import flows.definitions  # noqa: F401  (it imports every stage, and the stages have the suites)
    from tasks.report.data_docs import write_data_docs

    print(printable(str(write_data_docs(home_in_use(home)))))
