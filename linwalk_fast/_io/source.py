"""A file's bytes as UTF-8 text with plain line ends, whatever it was saved as."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from linwalk_fast._core.files import StrPath

LARGEST_FILE = 8 * 2**30
_MOST_EXPANSION = 200  # tables of tracks compress far less
_ALWAYS_UNPACKED = 2**27  # bytes
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", re.IGNORECASE)

Source = StrPath | IO[str] | IO[bytes]

BLOCK_BYTES = 2**20
_HEAD_BYTES = 2**19
_STREAMED_BLOCKS = 4  # smaller files are simply read whole


class Text:
    """UTF-8 text. That of a large plain file at `path` is only loaded if needed whole."""

    def __init__(
        self, data: bytes, guessed_encoding: bool = False, path: Path | None = None
    ) -> None:
        self.head = data  # all of the text, unless there is a `path`
        self.guessed_encoding = guessed_encoding
        self.path = path
        # For a workbook: gives the rows of this text again, with each cell in its own type.
        self.typed_rows: Callable[[], list[tuple[object, ...]]] | None = None

    @property
    def size(self) -> int:
        return len(self.head) if self.path is None else self.path.stat().st_size

    @property
    def data(self) -> bytes:
        """The whole text, which is loaded now if it has not been."""
        if self.path is not None:
            whole = decode(self.path.read_bytes(), None)
            self.head = whole.head
            self.guessed_encoding = whole.guessed_encoding
            self.path = None
        return self.head

    def blocks(self, skipped_lines: int = 0, size: int | None = None) -> Iterator[bytes]:
        """Yield whole lines, about `size` bytes at a time. Those of a file keep their line ends."""
        with io.BytesIO(self.head) if self.path is None else self.path.open("rb") as file:
            if file.read(3) != codecs.BOM_UTF8:
                file.seek(0)
            for _ in range(skipped_lines):
                file.readline()
            size = size or min(max(self.size // 32, BLOCK_BYTES), 4 * BLOCK_BYTES)
            while True:
                start = file.tell()
                stop = file.seek(start + size) + len(file.readline())
                file.seek(start)
                if not (block := file.read(stop - start)):
                    return
                yield block


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return str(source)
    return str(getattr(source, "name", "The file"))


@contextmanager
def naming_the_file(source: Source) -> Iterator[None]:
    """Put the file's name before the message of any ValueError that is raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from error.__cause__


def large_plain_text(source: Source) -> Text | None:
    """A `Text` that is not yet loaded, if this is a large file that begins as plain UTF-8."""
    if not isinstance(source, str | os.PathLike) or not (path := Path(source)).is_file():
        return None
    if not _STREAMED_BLOCKS * BLOCK_BYTES < path.stat().st_size <= LARGEST_FILE:
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
        if file.read(1):  # the last line may be cut short
            head = head[: head.rfind(b"\n") + 1]
    try:
        head.decode()
    except UnicodeError:
        return None
    is_plain = b"\0" not in head and b"\r" not in head and bool(head.strip())
    return Text(head, path=path) if is_plain else None


def unpacked_limit(packed: int) -> int:
    """The most bytes to which a file of this size may unpack, lest a tiny one fill the memory."""
    return min(max(packed * _MOST_EXPANSION, _ALWAYS_UNPACKED), LARGEST_FILE)


def read_bytes(source: Source) -> tuple[bytes, str | None]:
    """The content, unpacked if it is gzip; and its encoding, if it was read as text."""
    too_large = f"A file can have at most {LARGEST_FILE >> 30} GiB; split this one."
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise ValueError(f"Give a path or an open file, not a {type(source).__name__}.")
        if len(content := source.read()) > LARGEST_FILE:
            raise ValueError(too_large)
        if isinstance(content, str):
            return content.encode(errors="replace"), "utf-8"
        return _unpacked(content), None
    if (path := Path(source)).is_dir():
        raise ValueError(
            "This is a folder; name a file in it. To analyse all its files of tracks together, "
            "give the folder to open_tracks."
        )
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(too_large)
    return _unpacked(path.read_bytes()), None


def _unpacked(data: bytes) -> bytes:
    """The content of a gzip file, within its `unpacked_limit`; any other data as they are."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit = unpacked_limit(len(data))
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            while unpacked.write(packed.read(2**24)):
                if unpacked.tell() > limit:
                    raise ValueError(
                        f"It unpacks to over {limit:,} bytes, the limit for its size. Unpack it "
                        "first."
                    )
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"The gzip file is cut short or damaged ({error}).") from None
    return unpacked.getvalue()


def decode(data: bytes, encoding: str | None) -> Text:
    """A file's bytes as UTF-8 with plain line ends.

    A byte order mark overrides the user's `encoding`. With neither, what is no UTF-8 or UTF-16 and
    declares nothing is taken as Windows-1252, and the `Text` says that this was a guess.
    """
    head = data[:2000]
    known = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if known is None:
        known = _unmarked_utf16(head)
    guessed = False
    if known is not None or not data.isascii():
        try:
            text = data.decode(known or "utf-8")
        except LookupError:
            raise ValueError(f"There is no encoding {known!r}.") from None
        except UnicodeError as error:
            if known:
                raise ValueError(f"It is not valid {known} ({error}). Is it cut short?") from None
            if declared := _XML_ENCODING.match(head):
                return decode(data, declared[1].decode())
            text = data.decode("cp1252", "replace")
            guessed = True
        data = text.lstrip("\ufeff").encode(errors="replace")

    data = data.rstrip(b"\0\x1a")  # old programs pad a file, or mark its end
    if b"\0" in data:
        raise ValueError("It is not a text file, or is damaged. Export it as CSV, XML or xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise ValueError("The file is empty.")
    return Text(data, guessed)


def _unmarked_utf16(head: bytes) -> str | None:
    """The encoding, if this is UTF-16 without a byte order mark.

    Such text has a zero in every other byte, while binary data has zeros in both places.
    """
    at_even = head[::2].count(0)
    at_odd = head[1::2].count(0)
    most = max(at_even, at_odd)
    if most > len(head) // 3 and min(at_even, at_odd) <= most // 10:
        return "utf-16-le" if at_odd > at_even else "utf-16-be"
    return None
