"""A file's bytes, up to a limit, and its text in whatever encoding it was saved."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.overwrite_guard import note_input

CHUNK = 1 << 24
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1259)), "gb18030", "cp932", "cp949", "cp950"]
OLDER_PAGES = ["mac_roman", "cp850"]  # which Excel offers as CSV for Macintosh and for MS-DOS
NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}
# Unlike NFKC, this leaves superscripts alone: 10⁶ must not become 106.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2019", "-'", "\u200b\u200e\u200f\ufeff"
)
_PLAIN |= dict.fromkeys([0xA0, *range(0x2002, 0x200B), 0x202F, 0x3000], ord(" "))


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file or a pipe. One past `limit` bytes is refused before it is held."""
    note_input(path)
    try:
        with Path(path).open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > limit  # a pipe does not tell
            stream = iter(partial(file.read, CHUNK), b"")
            chunks = [] if is_too_large else list(islice(stream, limit // CHUNK + 1))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise ScenarioError(f"Cannot read {path}: {cause}. Check the path.") from None
    if is_too_large or sum(map(len, chunks)) > limit:
        raise ScenarioError(f"{path} is past the limit of {limit // 10**6:,} MB. Use a part of it.")
    if not chunks:
        raise ScenarioError(f"{path} is empty. Save or export it again.")
    return b"".join(chunks)


def to_utf8(
    data: bytes,
    label: str,
    encoding: str | None = None,
    expected: Callable[[str], bool] = lambda _: False,
) -> tuple[bytes, str | None]:
    """The text as UTF-8 with Unix line ends, and the name of its encoding if that was a guess.

    `expected` knows names that the text should hold, which tell code pages apart.
    """
    for magic, kind in NOT_TEXT.items():
        if data.startswith(magic):
            raise ScenarioError(f"{label} is {kind}, not text. Unpack it, or save it as text.")
    guess = None
    if encoding := encoding or _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise ScenarioError(f"{label} is not {encoding} ({error}). Save it as UTF-8.") from None
        except (LookupError, ValueError):
            raise ScenarioError(f"Unknown encoding {encoding!r}. Name one like cp1252.") from None
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            text, guess = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), expected)
            data = text.encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), guess


def plain_text(text: str) -> str:
    """`text` with full-width characters, no-break spaces and typographic signs as ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)


def unaccented(text: str) -> str:
    """`text` without the accents that people and programs often drop."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", bare)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(odd - even) > len(data[:400]) / 4:  # UTF-16 without a mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes, expected: Callable[[str], bool]) -> tuple[str, str]:
    # The detector needs letters, not the digits that fill most of a table.
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(line[:2000] for line in islice(lines, 500))
    as_utf8 = sample.decode(errors="replace")
    invalid = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)) >= 2 * invalid:
        return _with_stray_bytes(data), f"UTF-8 with stray {WESTERN} bytes"

    def names_found(page: str) -> int:
        cells = re.split(r'[\t\n,;|"]', sample[:2000].decode(page, errors="replace"))
        # Only a name that needs its other letters to be known says anything of the page.
        words = (cell for cell in cells if not cell.isascii() and "\ufffd" not in cell)
        return sum(expected(cell) and not expected(re.sub(r"[^ -~]", " ", cell)) for cell in words)

    encoding = max([_likeliest_page(sample), *CODE_PAGES, *OLDER_PAGES], key=names_found)
    return data.decode(encoding, errors="replace"), encoding


def _likeliest_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # Accents stand among ASCII letters, where the detector cannot tell Latin pages apart.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return WESTERN
    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    if best is None:
        return WESTERN
    # A little Chinese passes for Korean, but then not all of it is Hangul.
    is_chinese = best.encoding == "cp949" and re.search("[^\0-\x7f가-힣]", str(best))
    return "gb18030" if is_chinese else best.encoding


def _with_stray_bytes(data: bytes) -> str:
    def letter(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode(WESTERN, errors="replace")

    return re.sub("[\udc80-\udcff]", letter, data.decode(errors="surrogateescape"))
