"""A caller's own text, short enough for a message."""

_LONGEST_QUOTED = 40


def quoted(text: object) -> str:
    """Puts a caller's text in quotes for a message, escaped and cut to 40 characters."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "...")


def listing(items: list[str], most: int = 10) -> str:
    """Joins the first `most` items with commas, and counts the rest: "a, b and 3 more"."""
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")
