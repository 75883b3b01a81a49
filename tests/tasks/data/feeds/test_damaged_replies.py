"""Replies and settings that the readers' checks must stop, pulled without a flow around them."""

from datetime import date

import pytest

from tasks.data.feeds.remote import RemoteFeed
from tasks.data.feeds.settings import Feed
from tests.tasks.data.readers.files import DAYS, lines
from tests.tasks.data.readers.test_limits import equal_rows
from warehouse.files import writing


@pytest.fixture(scope="module")
def pull(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with writing(home) as db:
        yield lambda server, symbol: RemoteFeed(
            Feed(url=server.url + "/{symbol}", symbols=[symbol]), db, home, date(2024, 4, 15)
        ).pull(symbol)


def test_a_feed_does_not_move_past_a_cut_line(server, pull):
    server.replies(("date,close\n" + lines("{d:%F},{c:.2f}"))[:-2])
    assert pull(server, "A").complete_date == DAYS.date.iloc[-2].date()


def test_parquet_from_a_feed_is_held_to_the_limits(server, pull):
    server.replies(equal_rows(2_200_000))
    assert "over the limit of 200 bytes unpacked" in pull(server, "A").failures[0]


def test_a_long_symbol_is_not_asked_for(server, pull):
    refused = pull(server, "X" * 101)
    assert "over the limit of 100 characters" in refused.failures[0]
    assert ("X" * 101 in f"{refused}{refused.failures}", server.requests) == (False, [])
