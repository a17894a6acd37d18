"""Masks the passwords and tokens in URIs, to keep them out of messages and shared files."""

import re
from urllib.parse import quote, unquote

MASK = "***"

# The look-behind and the bounded repeats keep the search linear in time on a long line that has no URI.
_SCHEME = r"(?<![\w+.-])[\w+.:-]{1,60}://"
_URI_IN_TEXT = re.compile(rf"{_SCHEME}\S+")
# A query parameter whose name suggests a secret. The group captures its value.
_SECRET_PARAMETER = re.compile(
    r"(?i)[?&;#\s][\w.%-]{0,40}?(?:pass|pwd|secret|token|key|sig|credential|auth|odbc_connect)[\w.%-]{0,40}="
    r"([^&]+)"
)
# A fragment of a password that is shorter than this is too likely to occur in a message by chance.
_MIN_FRAGMENT_LENGTH = 3


def _secret_ranges(uri: str) -> list[tuple[int, int]]:
    """Return the (start, end) positions of the secrets in one URI, sorted and without overlaps.

    People do not escape their passwords, so everything between the colon after the user name and the last @
    counts as the password.
    """
    spans = [match.span(1) for match in _SECRET_PARAMETER.finditer(uri)]
    start = uri.find("://") + 3 if "://" in uri else 0
    user_end, at = uri.find(":", start), uri.rfind("@", start)
    has_password = 0 <= user_end < at - 1
    user = uri[start : user_end if has_password else max(at, start)]
    if not re.search(r"[/?]", user):
        if has_password:
            spans.append((user_end + 1, at))
        elif user and uri[:4].lower() == "http":
            # In an HTTP address, a user name without a password is usually a token.
            spans.append((start, at))
    merged: list[tuple[int, int]] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def mask_address(address: str) -> str:
    """Mask the secrets of a single address, which may contain spaces and may lack its scheme."""
    for low, high in reversed(_secret_ranges(address)):
        address = address[:low] + MASK + address[high:]
    return address


def mask_secrets(text: str) -> str:
    """Mask the secrets of every URI in a text. A URI ends at the first white space."""
    return _URI_IN_TEXT.sub(lambda match: mask_address(match[0]), text) if "://" in text else text


def mask_value(text: str) -> str:
    """Like `mask_secrets`, but a text that begins with a URI is taken as one address, spaces included."""
    return mask_address(text) if "://" in text and re.match(rf"\s*{_SCHEME}", text) else mask_secrets(text)


def without_secrets_of(address: str, message: str) -> str:
    """Remove the secrets of `address` from a library's error message about it.

    A library that misparses the address may quote fragments of the password as the host or the port, so the
    fragments are masked too, both plain and percent-encoded.
    """
    parts = set()
    for low, high in _secret_ranges(address):
        for secret in (address[low:high], unquote(address[low:high])):
            pieces = [
                piece for piece in re.split(r"[/@:?#;=\s]", secret) if len(piece) >= _MIN_FRAGMENT_LENGTH
            ]
            parts |= {form for part in (secret, *pieces) for form in (part, quote(part, safe=""))}
    message = mask_secrets(message.replace(address, mask_address(address)))
    for part in sorted(parts, key=len, reverse=True):
        message = re.sub(rf"(?<![A-Za-z0-9]){re.escape(part)}(?![A-Za-z0-9])", MASK, message, flags=re.I)
    return message
