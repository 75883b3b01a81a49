"""The report's plain words for the warehouse's terms."""

from datetime import date

from tasks.core.text import count

TARGETS = {"close_to_close": "Close to close", "realized": "Trading hours", "implied": "Implied"}
KINDS_OF_VOLATILITY = {
    "close_to_close": "volatility",
    "realized": "volatility in trading hours",
    "implied": "implied volatility",
}
METHODS = {
    "evt": "an extreme-value tail",
    "filtered": "filtered historical simulation",
    "parametric": "the model's own distribution",
    "historical": "historical simulation",
}


def days(number: int) -> str:
    return count(number, "day")


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def ahead(horizon: int, target: str) -> str:
    """Implied volatility is forecast for one day, and the other targets as a mean over days."""
    if horizon == 1:
        return "on the next trading day"
    return f"in {horizon} trading days" if target == "implied" else f"over the next {horizon} trading days"


def level(confidence: float) -> str:
    return f"{100 * confidence:g}%"
