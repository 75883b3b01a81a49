"""What an option's root says of it. Only the index options listed in the United States are known."""

#: By root, the index that it is written on.
UNDERLYINGS = {
    **dict.fromkeys(("SPX", "SPXW", "SPXQ", "SPXPM"), "SPX"),
    **dict.fromkeys(("NDX", "NDXP"), "NDX"),
    **dict.fromkeys(("RUT", "RUTW", "RUTQ"), "RUT"),
    **dict.fromkeys(("VIX", "VIXW"), "VIX"),
    **dict.fromkeys(("OEX", "XEO"), "OEX"),
    **dict.fromkeys(("DJX", "DJXW"), "DJX"),
    **{root: root for root in ("XSP", "XND", "MRUT", "MXEA", "MXEF")},
}
EUROPEAN = frozenset(UNDERLYINGS) - {"OEX"}
#: Their expiries in the month's third week settle at the open.
MORNING_MONTHLIES = frozenset({"SPX", "NDX", "RUT", "DJX"})
ALWAYS_MORNING = frozenset({"VIX", "VIXW"})
HOME_CALENDAR = "XNYS"


def bare(root: str) -> str:
    """Vendors mark an index as ^SPX, $SPX, _SPX or .SPX, and `SPX AM` stands in for a missing root."""
    return root.upper().lstrip("^$_.").partition(" ")[0]
