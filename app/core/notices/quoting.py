"""A caller's own text, short enough for a message."""

from collections.abc import Iterable

_LONGEST_QUOTED = 40


def quoted(text: object) -> str:
    """Puts a caller's text in quotes for a message, escaped and cut to 40 characters."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "...")


def listing(items: list[str], most: int = 10, total: int | None = None) -> str:
    """Joins the first `most` items with commas, and counts the rest: "a, b and 3 more".

    `total` is the length of the whole list, if `items` are only its beginning.
    """
    more = (len(items) if total is None else total) - min(most, len(items))
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def quoted_list(names: Iterable[str], most: int = 10) -> str:
    """Quotes the first `most` names for a message, and counts the rest: "'a', 'b' and 3 more"."""
    names = list(names)
    return listing([*map(quoted, names[:most])], most, len(names))


def chain(names: list[str], link: str, most: int = 10) -> str:
    """Quotes the first `most` names with `link` between them, and counts the rest."""
    more = len(names) - most
    return link.join(map(quoted, names[:most])) + (f", and {more} more" if more > 0 else "")
