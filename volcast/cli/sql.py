"""`volcast sql`: a read-only query on the published warehouse."""

from flows.home import find_home
from tasks.core.problems import UsageError
from volcast.cli.flags import Home, OutputFormat
from volcast.printing import print_table


def sql(query: str, /, *, home: Home = None, format: OutputFormat = "table") -> None:
    """Run a read-only SQL query on the warehouse.

    Parameters
    ----------
    query
        DuckDB SQL, as in "FROM latest_forecasts"; "SHOW TABLES" lists the tables and views.
    """
    from warehouse import listings
    from warehouse.files import reading

    if not query.strip():
        raise UsageError("the query is empty", '"SHOW TABLES" lists what there is to query')
    with reading(find_home(home)) as db:
        print_table(listings.user_query(db, query), format)
