"""Time zones, and the local days of rows whose midnights were converted to UTC."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.tables.base import UnreadableError, shown

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
# Midnight in New Zealand's summer is 11:00 UTC of the day before.
EARLIEST_MIDNIGHT = 11
# No exchange closes this late, so such a time without a zone is likely to be in UTC too.
_LATE = 22
# No major market closes at the midnights of these zones.
_TELLING = ("Europe/Berlin", "Europe/London")
# These midnights are also the closes of other markets, until a change of clock tells them apart.
_TELLING_OVER_A_CHANGE = ("Europe/Athens", "Australia/Sydney", "Pacific/Auckland")
_ADVICE = "Set time_zone to the market's, such as Europe/Berlin, or to UTC for the days as written."


def zone_named(name: str | None) -> tzinfo | None:
    """The zone that an IANA name such as Europe/Berlin, or an offset such as +01:00, stands for."""
    if name is None:
        return None
    with suppress(KeyError, ValueError, OSError):
        if re.fullmatch(r"[+-][0-9]{2}:[0-9]{2}", name):
            return time.fromisoformat(f"00:00{name}").tzinfo
        return UTC if name == "UTC" else ZoneInfo(name)
    message = f"{shown(name)} is no time zone. Write it like Europe/Berlin, UTC or +01:00."
    raise UnreadableError(message, "time_zone")


def on_clock(moments: list[datetime], zone: tzinfo | None) -> list[datetime]:
    """The same moments as the clocks of `zone` show them. Those without an offset stay."""
    if zone is None:
        return moments
    try:
        local = [m.astimezone(zone) if m.tzinfo else m for m in moments]
    except OverflowError:
        raise RiskError("A date lies outside the years 1 to 9999 in its time zone.") from None
    # Within one zone Python compares by the clock, and would confuse the hour that comes twice.
    return [m if (o := m.utcoffset()) is None else m.replace(tzinfo=timezone(o)) for m in local]


def as_read(moments: list[datetime], date_format: str, zone: tzinfo | None) -> list[datetime]:
    """A file's moments on the clock of `zone`. Unix time counts in UTC, without saying so."""
    if zone is not None and date_format in ("unix", "unix_ms"):
        moments = [moment.replace(tzinfo=UTC) for moment in moments]
    return on_clock(moments, zone)


def start_of(day: date, zone: tzinfo | None) -> datetime:
    """The first moment of a day, which is 01:00 where a change of clock skips midnight."""
    midnight = datetime.combine(day, time(), zone)
    return midnight if zone is None else on_clock(on_clock([midnight], UTC), zone)[0]


def local_days(
    moments: list[datetime], zone: tzinfo | None, notices: list[Notice]
) -> list[datetime]:
    """Puts daily rows back on their own days, if their midnights were converted to UTC.

    DuckDB and Spark keep no zone, so Monday in Berlin arrives as Sunday at 23:00. Any other
    moments come back as they are, and so do all if the caller has named their `zone`.
    """
    if zone is not None or not all(map(_may_be_midnight, moments)):
        return moments
    stamps = sorted(set(moments))
    moved = {m: datetime.combine(m.date() + timedelta(m.hour > 0), time()) for m in stamps}
    if not (late := [m for m in stamps if m.hour]) or len(set(moved.values())) < len(stamps):
        return moments
    weekdays = {m.weekday() for m in stamps}
    if max(weekdays) == _FRIDAY and any(m.weekday() == _FRIDAY for m in late):
        return moments
    is_clear = _are_midnights(stamps) or (
        len(late) == len(stamps)
        and _SUNDAY in weekdays
        and all(day.weekday() < _SATURDAY for day in moved.values())
    )
    if not is_clear and len({m.date() for m in stamps}) < len(stamps):
        return moments
    outcome = f"was dated {moved[late[0]].date()}" if is_clear else "was left on that day"
    fact = (
        f"The rows {'seem to' if is_clear else 'may'} be local midnights that were converted to "
        f"UTC, which is the day before. {late[0]:%Y-%m-%d %H:%M} {outcome}."
    )
    notices.append(Notice("time_zone_guessed", fact, _ADVICE))
    return [moved[m] for m in moments] if is_clear else moments


def _may_be_midnight(moment: datetime) -> bool:
    earliest = EARLIEST_MIDNIGHT if moment.tzinfo else _LATE
    return (
        not (moment.utcoffset() or moment.minute % 30 or moment.second or moment.microsecond)
        and (moment.hour >= earliest or moment.time() == time())
        and 1 < moment.year < 9999
    )


def _are_midnights(stamps: list[datetime]) -> bool:
    in_utc = [stamp.replace(tzinfo=UTC) for stamp in stamps]
    has_change = len({stamp.hour for stamp in stamps}) > 1
    for name in _TELLING + _TELLING_OVER_A_CHANGE * has_change:
        # A host may have no database of zones.
        with suppress(KeyError):
            if all(stamp.astimezone(ZoneInfo(name)).time() == time() for stamp in in_utc):
                return True
    return False
