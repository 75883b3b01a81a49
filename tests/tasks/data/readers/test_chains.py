"""Option chains as vendors lay them out. The quotes are simulated, and the layouts are imitations."""

import json

import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import preview_file
from tests.market_data import DATA, real_case_of
from tests.simulated_chains import chain
from tests.tasks.data.readers.files import continental, shown

QUOTES = chain("2024-03-04", days=(11, 39), strikes=(95, 100, 102.5)).round({"bid": 2, "ask": 2})
COLUMNS = ["date", "expiration_date", "strike", "kind", "bid", "ask"]


def fields(rows):
    letter = rows.type.str[0].str.upper()
    thousandths = (1000 * rows.strike).astype(int)
    tail = rows.expiration.dt.strftime("%y%m%d") + letter + thousandths.astype("str").str.zfill(8)
    named = {"d": rows.date, "e": rows.expiration, "k": rows.strike, "b": rows.bid, "a": rows.ask}
    more = {
        "t": rows.type,
        "l": letter,
        "m": thousandths,
        "o": tail,
        "n": (rows.expiration - rows.date).dt.days,
    }
    return pd.DataFrame(named | more).to_dict("records")


def long(header, template, rows=QUOTES):
    return header + "\n" + "".join(template.format(**row) + "\n" for row in fields(rows))


def wide(header, template):
    pairs = zip(fields(QUOTES[QUOTES.type == "call"]), fields(QUOTES[QUOTES.type == "put"]), strict=True)
    return (
        header + "\n" + "".join(template.format(**c, B=p["b"], A=p["a"], O=p["o"]) + "\n" for c, p in pairs)
    )


PLAIN = long("date,expiration,type,strike,bid,ask", "{d:%F},{e:%F},{t},{k},{b},{a}")
CBOE = wide(
    '\nAbc Inc,Last: 100.5,Change:  -1.2\n"Date: March 4, 2024 at 4:47 PM CST",Bid: 100,Ask: 101,Size: 1*1\n'
    "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV",
    "{e:%a %b %d %Y},ABC{o},1,{b},{a},0.2,{k},ABC{O},1,{B},{A},0.2",
)
LAYOUTS = {
    "plain": PLAIN + "Source: simulated\n",
    "cboe": CBOE,
    "days": long("quote_date,dte,right,strike,bid,ask", "{d:%Y%m%d},{n},{l},{k},{b},{a}"),
    "continental": continental(
        long("Datum;Verfall;Typ;Basispreis;Geld;Brief", "{d:%d_%m_%y};{e:%d_%m_%y};{t};{k};{b};{a}")
    ),
    "optionmetrics": long(
        "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,am_settlement,ticker",
        "101,{d:%d%b%Y},ABC {o},{e:%d%b%Y},,{l},{m},{b},{a},0,ABC",
    ),
    "optionmetrics, rescaled": long(
        "date,exdate,cp_flag,strike_price,best_bid,best_offer", "{d:%F},{e:%F},{l},{k},{b},{a}"
    ),
    "datashop": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,bid_eod,"
        "ask_eod,underlying_bid_eod,underlying_ask_eod",
        "ABC,{d:%F},ABC,{e:%F},{k},{l},1,1,2,{b},{a},99,101",
    ),
    "historicaloptiondata": long(
        "underlying,underlying_last,exchange,optionroot,type,expiration,quotedate,strike,last,bid,ask",
        "ABC,100,*,ABC{o},{t},{e:%m/%d/%Y},{d:%m/%d/%Y},{k},1,{b},{a}",
    ),
    "yfinance": long(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney",
        "0,ABC{o},{d:%F} 20:59:00+00:00,{k},1,{b},{a},0.2,True",
    ),
    "named contracts": long(
        "date,symbol,expiry,type,strike,bid,ask,underlying",
        "{d:%F},ABC-{e:%d%b%y}-{k}-{l},{e:%F},{t},{k},{b},{a},99",
    ),
    "occ alone": long("date,symbol,bid,ask", "{d:%F},ABC   {o},{b},{a}"),
    "optionsdx": wide(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], "
        "[C_LAST], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE], [P_LAST]",
        "1709586000, {d:%F} 16:00, {d:%F}, 100, {e:%F}, {n}, 1, 1 x 2, {b}, {a}, {k}, {B}, {A}, 1 x 2, 1",
    ),
    "orats": wide(
        "ticker,stkPx,expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx,trade_date",
        "ABC,100,{e:%m/%d/%Y},{k},{b},{a},{B},{A},{d:%m/%d/%Y}",
    ),
    "mirrored": wide("Date,Expiry,Ask,Bid,Strike,Bid.1,Ask.1", "{d:%F},{e:%F},{a},{b},{k},{B},{A}"),
    "puts first": wide(
        ",,Puts,,,Calls,\nDate,Expiry,Bid,Ask,Strike,Bid,Ask", "{d:%F},{e:%F},{B},{A},{k},{b},{a}"
    ),
    "brackets": wide(
        "Date,Expiry,Strike,Bid (put),Ask (put),Bid (call),Ask (call)", "{d:%F},{e:%F},{k},{B},{A},{b},{a}"
    ),
}


def assert_read(preview, symbol="ABC"):
    assert preview.faults == []
    assert preview.tables == ["option_quotes"]
    assert set(preview.rows.symbol) == {symbol}
    expected = QUOTES.assign(
        date=QUOTES.date.dt.date, expiration_date=QUOTES.expiration.dt.date, kind=QUOTES.type
    )
    assert preview.rows[COLUMNS].to_numpy().tolist() == expected[COLUMNS].to_numpy().tolist()


@pytest.mark.parametrize("vendor", LAYOUTS)
def test_each_layout_gives_the_same_quotes(tmp_path, vendor):
    assert_read(shown(tmp_path, LAYOUTS[vendor]))


def test_a_chain_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_CHARACTERS", 100)
    assert_read(shown(tmp_path, PLAIN))


def test_a_chain_in_json_or_parquet(tmp_path):
    options = [
        {
            "option": "ABC" + row["o"],
            "bid": row["b"],
            "ask": row["a"],
            "last_trade_time": "2024-03-04T15:59:00",
        }
        for row in fields(QUOTES)
    ]
    assert_read(shown(tmp_path, json.dumps({"data": {"options": options}}), "x.json"))
    stamped = QUOTES.assign(
        date=pd.Timestamp("2024-03-04 20:45", tz="UTC"), type=QUOTES.type.astype("category")
    )
    preview = shown(tmp_path, stamped.to_parquet(), "x.parquet")
    assert_read(preview)
    assert set(preview.rows.quote_time.astype("str")) == {"15:45:00"}


def test_a_ticker_may_be_a_number(tmp_path):
    text = long("date,ticker,expiry,type,strike,bid,ask", "{d:%F},7203,{e:%F},{t},{k},{b},{a}")
    assert_read(shown(tmp_path, text), "7203")


def test_columns_can_be_named(tmp_path):
    text = PLAIN.replace("date,expiration,type,strike,bid,ask", "u,v,w,x,y,z")
    assert_read(shown(tmp_path, text, columns="date=u,expiry=v,type=w,strike=x,bid=y,ask=6"))


def test_the_title_gives_the_spot_and_the_day(tmp_path):
    preview = shown(tmp_path, CBOE.replace("March 4", "March 3").replace("Last: 100.5", '"Last: 1,100.5"'))
    assert set(preview.rows.underlying_price) == {1100.5}
    assert set(preview.rows.date.astype("str")) == {"2024-03-01"}


def test_an_undated_chain_takes_the_flag_or_its_name(tmp_path):
    text = long("expiration,type,strike,bid,ask", "{e:%F},{t},{k},{b},{a}")
    assert_read(shown(tmp_path, text, quote_date="2024-03-04"))
    assert_read(shown(tmp_path, text, "abc_2024-03-04.csv"))
    with pytest.raises(InputError, match="--quote-date"):
        shown(tmp_path, text)


def test_roots_join_their_underlying_and_the_flag_picks_or_renames(tmp_path):
    def rooted(*roots):
        return "date,contract,bid,ask\n" + "".join(
            long("", "{d:%F},%s{o},{b},{a}".replace("%s", r)) for r in roots
        )

    assert shown(tmp_path, rooted("SPX", "SPXW", "KO")).symbols == {"SPX", "KO"}
    assert_read(shown(tmp_path, rooted("SPX", "KO"), symbol="KO"), "KO")
    assert_read(shown(tmp_path, rooted("SPXW"), symbol="GSPC"), "GSPC")
    with pytest.raises(InputError, match="none of the file's 2 symbols"):
        shown(tmp_path, rooted("SPX", "KO"), symbol="X")


def test_lines_that_name_no_contract_are_faults(tmp_path):
    bad = [
        "2024-03-04,soon,call,100,1,2",
        "2024-03-04,2024-03-15,future,100,1,2",
        "2024-03-04,2024-03-15,put",
    ]
    preview = shown(tmp_path, PLAIN.replace("ask\n", "\n".join(["ask", *bad, ""])))
    assert preview.row_count == len(QUOTES)
    assert preview.faults == [
        "line 2: expiration 'soon' gives no expiration date",
        "line 3: type 'future' is neither a call nor a put",
        "line 4: the line does not have the header's 6 cells",
    ]


@pytest.mark.parametrize("name", ["expiration", "type", "strike", "ask"])
def test_a_missing_column_is_named(tmp_path, name):
    with pytest.raises(InputError, match=f"--columns .*{name}="):
        shown(tmp_path, PLAIN.replace(name, "other", 1), kind="options")


def test_one_option_can_still_be_read_as_prices(tmp_path):
    text = "date,strike,px\n2024-03-04,100,2.5\n2024-03-05,100,2.6\n"
    assert shown(tmp_path, text, columns="close=px").tables == ["daily_prices"]


def test_a_series_that_notes_a_strike_is_no_chain(tmp_path):
    text = "date,strike,expiry,{}\n2024-03-04,100,2024-04-19,0.25\n2024-03-05,100,2024-04-19,0.26\n"
    assert shown(tmp_path, text.format("close")).tables == ["daily_prices"]
    assert shown(tmp_path, text.format("implied_volatility")).tables == ["implied_volatility"]


@real_case_of(test_each_layout_gives_the_same_quotes)
def test_the_real_chains_are_read_whole():
    cboe = preview_file(DATA / "options" / "cboe_spx_quotedata_2022_06_10.csv", ReadOptions())
    assert (cboe.row_count, cboe.fault_count, cboe.symbols) == (2 * 9_835, 0, {"SPX"})
    assert set(cboe.rows.date.astype("str")) == {"2022-06-10"}
    days = preview_file(DATA / "options" / "spx_two_days_2013.csv", ReadOptions()).rows
    assert days.expiration_date.astype("str").value_counts().to_dict() == {
        "2013-06-20": 342,
        "2013-08-16": 346,
    }
