"""Keeps the passwords and tokens of URIs out of messages and shared files."""

import re
from urllib.parse import quote, unquote

MASK = "***"

# The look-behind and the bounds keep a long line without a URI from being scanned again at each letter.
_SCHEME = r"(?<![\w+.-])[\w+.:-]{1,60}://"
_URI_IN_TEXT = re.compile(rf"{_SCHEME}\S+")
_PARAMETER = re.compile(
    r"(?i)[?&;#\s][\w.%-]{0,40}?(?:pass|pwd|secret|token|key|sig|credential|auth|odbc_connect)[\w.%-]{0,40}="
    r"([^&]+)"
)
# Shorter parts of a password are too likely to occur in a message by chance.
_LEAST_PART = 3


def _spans(uri: str) -> list[tuple[int, int]]:
    """Where one URI holds secrets, in order.

    People do not escape their passwords, so all from the first colon to the last @ counts as one.
    """
    spans = [match.span(1) for match in _PARAMETER.finditer(uri)]
    start = uri.find("://") + 3 if "://" in uri else 0
    user_end, at = uri.find(":", start), uri.rfind("@", start)
    has_password = 0 <= user_end < at - 1
    user = uri[start : user_end if has_password else max(at, start)]
    if not re.search(r"[/?]", user):
        if has_password:
            spans.append((user_end + 1, at))
        elif user and uri[:4].lower() == "http":
            # A web server takes a name that stands alone for a token.
            spans.append((start, at))
    merged: list[tuple[int, int]] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def masked_address(address: str) -> str:
    """One address with its secrets masked. It may hold spaces, and lack its scheme."""
    for low, high in reversed(_spans(address)):
        address = address[:low] + MASK + address[high:]
    return address


def masked(text: str) -> str:
    """The text with the secrets of every URI in it masked."""
    return _URI_IN_TEXT.sub(lambda match: masked_address(match[0]), text) if "://" in text else text


def masked_value(text: str) -> str:
    """As `masked`, for a single value: one that begins as a URI is a URI to its end."""
    return masked_address(text) if "://" in text and re.match(rf"\s*{_SCHEME}", text) else masked(text)


def without_secrets_of(address: str, message: str) -> str:
    """A library's message about an address. If misread, a password's parts show as host or port."""
    parts = set()
    for low, high in _spans(address):
        for secret in (address[low:high], unquote(address[low:high])):
            pieces = [piece for piece in re.split(r"[/@:?#;=\s]", secret) if len(piece) >= _LEAST_PART]
            parts |= {form for part in (secret, *pieces) for form in (part, quote(part, safe=""))}
    message = masked(message.replace(address, masked_address(address)))
    for part in sorted(parts, key=len, reverse=True):
        message = re.sub(rf"(?<![A-Za-z0-9]){re.escape(part)}(?![A-Za-z0-9])", MASK, message, flags=re.I)
    return message
