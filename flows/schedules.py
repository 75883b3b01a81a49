"""When the scheduled flows were due, and what a home's `serve` has left on disk about itself."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from cronsim import CronSim

from flows.config import Config, ScheduleSection
from flows.serving.server import is_served_or_died
from tasks.core.problems import UsageError
from warehouse.database import Database
from warehouse.layout import STATE_FOLDER
from warehouse.runs import last_whole_runs

SCHEDULED = ("daily", "monthly")


def has_schedule(home: Path, config: Config) -> bool:
    return "schedule" in config.model_fields_set or is_served_or_died(home)


def is_live(home: Path, config: Config) -> bool:
    """Whether new prices are expected on every trading day."""
    if config.monitor.live is not None:
        return config.monitor.live
    return bool(config.feeds) or has_schedule(home, config)


def last_due(schedule: ScheduleSection, flow: str, now: datetime) -> datetime:
    earlier = CronSim(getattr(schedule, flow), now.astimezone(ZoneInfo(schedule.timezone)), reverse=True)
    return next(earlier, datetime.min.replace(tzinfo=UTC))


def check_span(since: date | None, as_of: date | None) -> None:
    if since and since > (as_of or date.today()):
        raise UsageError(f"a backfill cannot start on {since}, which is after {as_of or 'today'}")


def mark_first_serving(home: Path) -> None:
    """Nothing that was due before this counts as missed."""
    if not _mark(home).exists():
        _mark(home).touch()


def missed_runs(
    home: Path,
    db: Database | None,
    schedule: ScheduleSection,
    now: datetime,
    allowed: timedelta = timedelta(0),
) -> dict[str, datetime]:
    """By flow, earliest first, its last due time over `allowed` ago, if no run has made up for it."""
    if not _mark(home).exists():
        return {}
    first_served = datetime.fromtimestamp(_mark(home).stat().st_mtime, UTC)
    if first_served > now:  # from a wrong clock, so it excuses nothing
        first_served = datetime.min.replace(tzinfo=UTC)
    done = last_whole_runs(db, now) if db else {}
    due = {flow: last_due(schedule, flow, now - allowed) for flow in SCHEDULED}
    return {
        flow: due[flow]
        for flow in sorted(due, key=due.__getitem__)
        if due[flow] > max(first_served, done.get(flow, first_served))
    }


def _mark(home: Path) -> Path:
    return home / STATE_FOLDER / "first_served"
