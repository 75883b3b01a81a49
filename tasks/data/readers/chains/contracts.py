"""What an option's own symbol says: SPXW220610C03900000."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

#: The OCC's form, with or without its padding, and with Polygon's prefix. Strikes are in thousandths.
OCC = (
    r"^(?:O:|[.\-])?(?P<root>[A-Z][A-Z0-9.]{0,6}?)[ _]*(?P<day>\d{6})(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)$"
)
#: Other exchanges' forms, such as BTC-27DEC24-50000-C and NIFTY24MAR22000CE.
WITH_TERMS = r"^([A-Z]+)[-_ ]?\d\S{3,}\d[-_ ]?(?:[CP]E?|[CP][\d.]+)$"


def without_terms(symbols: pd.Series) -> pd.Series:
    """The underlying, where a column of symbols names each contract."""
    return symbols.str.replace(WITH_TERMS, r"\1", regex=True)


def holds_contracts(cells: pd.Series) -> bool:
    return bool(cells.head(2_000).astype("str").str.strip().str.fullmatch(OCC).mean() > 0.5)


def parse_contracts(cells: pd.Series) -> pd.DataFrame:
    """`root`, `expiration`, `type` and `strike`; missing where a cell has another form."""
    fields = pc.extract_regex(pa.array(cells.astype("str").str.strip()), OCC)
    root, day, kind, strike = (
        pc.struct_field(fields, [position]).to_pandas().set_axis(cells.index).astype("str")
        for position in range(4)
    )
    return pd.DataFrame(
        {
            "root": root,
            "expiration": pd.to_datetime("20" + day, format="%Y%m%d", errors="coerce").dt.as_unit("us"),
            "type": kind,
            # Brokers' shorter forms give the strike itself, and OptionMetrics drops the zeros.
            "strike": strike.where(strike.str.fullmatch(r"\d{8}")).astype(float) / 1000,
        }
    )
