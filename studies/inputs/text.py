"""Reads files of limited size, and decodes the encodings in which editors and spreadsheets save text."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...objectives.errors import StudyError

MAX_STUDY_BYTES = 4 * 2**20
MAX_DATA_BYTES = 64 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_WHITESPACE = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2008\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u2060\u200e\u200f", "")
    | dict.fromkeys("\r\x0c\x85\u2028\u2029", "\n")
)


@dataclass(frozen=True)
class DecodedText:
    """Text with plain spaces and line ends. `code_page` is the one assumed, if it was not Unicode."""

    text: str
    code_page: str | None = None


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise StudyError(
            f"the file is larger than the limit of {limit // 2**20} MB; use a smaller one", file=name
        )


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's bytes. Raises StudyError if it cannot be read or has more than `limit` bytes."""
    if os.path.isdir(path):
        raise StudyError("this is a folder; give the path of a file", file=str(path))
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise StudyError(f"cannot read the file ({reason}); check its path", file=str(path)) from None
    check_size(len(data), limit, str(path))
    return data


def read_text(path: Path, limit: int) -> DecodedText:
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, name: str) -> DecodedText:
    """Decodes UTF-8, UTF-16, UTF-32 or a Windows code page. `name` is the file's name, for messages."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head, code_page = data[:2000], None
    # UTF-16 without a byte-order mark shows itself by its many zero bytes.
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise StudyError(f"the file is not valid {encoding}; save it again as UTF-8", file=name) from None
        code_page = _guess_code_page(data)
        text = data.decode(code_page, errors="replace")
    text = re.sub("\r+\n", "\n", text.rstrip("\x1a\x00")).translate(_PLAIN_WHITESPACE)
    if re.search("[\x00-\x08\x0e-\x19\x1c-\x1f]", text):
        raise StudyError("this is a binary file; save or export it as plain text", file=name)
    return DecodedText(text, code_page)


def _guess_code_page(data: bytes) -> str:
    """Chooses between the Cyrillic and the Western code page.

    Cyrillic letters form whole words, whereas accented Western letters stand among ASCII ones. The digits are
    the same in both, so a wrong guess can garble a name or make a unit unknown, but it cannot change a
    number.
    """
    sample = data[:200_000]
    cyrillic = len(re.findall(rb"[\xc0-\xff]{2}|(?<=[\d ])\xec(?![A-Za-z])", sample))
    western = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", sample))
    return "cp1251" if cyrillic > western else "cp1252"
