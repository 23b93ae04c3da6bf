"""A file's bytes, up to a limit, and its text."""

import json
import os
import re
from functools import partial
from itertools import islice
from pathlib import Path

from vfec_cvx.errors import ScenarioError

CHUNK = 1 << 24
# Text that is not Unicode is read as Western. Tables have too few letters for a detector to tell
# the code pages apart, and their numbers and dates are the same in all of them.
WESTERN = "cp1252"
# Of its other letters, a lone one of these is the same in Central Europe and in Turkey.
MAY_BE_GARBLED = re.compile("[^\0-\x7f\xa0áâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ]|[^\0-\x7f]{3}")
NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}
# Unlike NFKC, this leaves superscripts alone: 10⁶ must not become 106.
_PLAIN = str.maketrans(
    "０１２３４５６７８９．，：（）−’\xa0\u2009\u202f\u3000", "0123456789.,:()-'    "
)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file or a pipe. One past `limit` bytes is refused before it is held."""
    try:
        with Path(path).open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > limit  # a pipe does not tell
            stream = iter(partial(file.read, CHUNK), b"")
            data = b"" if is_too_large else b"".join(islice(stream, limit // CHUNK + 1))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise ScenarioError(f"Cannot read {path}: {cause}. Check the path.") from None
    if is_too_large or len(data) > limit:
        raise ScenarioError(f"{path} is past the limit of {limit // 10**6:,} MB. Use a part of it.")
    if not data:
        raise ScenarioError(f"{path} is empty. Save or export it again.")
    return data


def to_utf8(data: bytes, label: str, encoding: str | None = None) -> tuple[bytes, bool]:
    """The text as UTF-8 with Unix line ends, and whether it had to be taken for Western."""
    for magic, kind in NOT_TEXT.items():
        if data.startswith(magic):
            raise ScenarioError(f"{label} is {kind}, not text. Unpack it, or save it as text.")
    try:
        text, is_assumed = data.decode(encoding or json.detect_encoding(data)), False
    except UnicodeError as error:
        if encoding:
            raise ScenarioError(f"{label} is not {encoding} ({error}). Save it as UTF-8.") from None
        text, is_assumed = data.decode(WESTERN, errors="replace"), True
    except (LookupError, ValueError):
        raise ScenarioError(f"Unknown encoding {encoding!r}. Name one like cp1252.") from None
    text = text.removeprefix("\ufeff").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.encode(), is_assumed


def plain_text(text: str) -> str:
    """`text` with full-width digits, no-break spaces and typographic signs as ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)
