"""Which of a table's recognised columns are read. The others cannot cost a row by their faults."""

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.columns import Block
from tasks.data.readers.contents import are_signed, as_numbers
from tasks.data.readers.names import NAMES, word
from tasks.data.readers.options import ReadOptions

TICK_ROLES = ("bid", "ask", "bid_size", "ask_size", "exchange", "condition", "correction")
MEASURE_ROLES = ("bv", "rq", "rv_up", "rv_down", "medrv", "rk")
PRICE_ROLES = ("open", "high", "low", "close", "adj_close", "volume")


def needed(blocks: list[Block], frame: pd.DataFrame, options: ReadOptions) -> list[Block]:
    wants_returns = (
        options.kind == "returns" or "return" in options.columns or _hide_returns(blocks, frame, options)
    )
    picked = [block for block in blocks if len(blocks) == 1 or options.symbol in (None, block.symbol)]
    if not picked:
        raise InputError(f"--symbol {options.symbol} is none of the file's {len(blocks)} symbols")
    return [_without_needless(block, options, wants_returns) for block in picked]


def _without_needless(block: Block, options: ReadOptions, wants_returns: bool) -> Block:
    roles = dict(block.roles)
    if wants_returns and "return" not in roles:
        if "close" not in roles:
            raise InputError("returns need a column; name it with --columns return=...")
        roles["return"] = roles.pop("close")
    elif not wants_returns and not {"close", "adj_close", "volatility"}.isdisjoint(roles):
        roles.pop("return", None)
    needless = [] if "rv" in roles else [*MEASURE_ROLES]
    if "return" in roles:
        needless += [*PRICE_ROLES, *TICK_ROLES]
    elif options.kind != "ticks" and not {"open", "high", "adj_close", "rv", "volatility"}.isdisjoint(roles):
        needless += TICK_ROLES
    return Block({role: position for role, position in roles.items() if role not in needless}, block.symbol)


def _hide_returns(blocks: list[Block], frame: pd.DataFrame, options: ReadOptions) -> bool:
    """Under a ticker, or no header at all, only the values tell returns from prices."""
    closes = [block.roles["close"] for block in blocks[:50] if "close" in block.roles]
    if (
        options.kind
        or not closes
        or "close" in options.columns
        or word(frame.columns[closes[0]]) in NAMES["close"]
    ):
        return False
    return are_signed(as_numbers(frame, closes, options))
