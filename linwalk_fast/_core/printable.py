"""Text for messages: users' own made safe to print, counts with their nouns, and p-values."""

_MOST_NAMED = 3  # inputs in one message
_LEAST_P_VALUE = 1e-12  # tables of thresholds end here, and the digits of less claim too much


def printable(text: object) -> str:
    """The text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def counted(number: int, noun: str) -> str:
    """Such as "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: list[str]) -> str:
    """The first few names, and a count of the others."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def p_value_in_words(p_value: float, digits: int = 2) -> str:
    """Such as "p = 0.03", with so many significant digits; or "p < 1e-12" for a tiny one."""
    shown = f"{p_value:.{digits}g}"
    return f"p = {shown}" if float(shown) > _LEAST_P_VALUE else f"p < {_LEAST_P_VALUE:g}"
