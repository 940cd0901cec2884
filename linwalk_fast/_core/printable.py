"""Text for messages: users' own made safe to print, and counts with their nouns."""


def printable(text: object) -> str:
    """The text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def counted(number: int, noun: str) -> str:
    """Such as "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
