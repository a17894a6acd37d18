"""Spells a sheet's texts with the letters that plain CAD fonts have, which are those of Latin-1."""

import re
import unicodedata

_SIGNS = str.maketrans(
    {"–": "-", "—": "-", "−": "-", "…": "...", "′": "'", "‘": "'", "’": "'", "″": '"', "“": '"', "”": '"'}
    | {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "⌀": "Ø", "∅": "Ø", "\N{OHM SIGN}": "Ω"}
)
# A Greek letter that stands alone is a symbol. One beside another is part of a word.
_SYMBOL = re.compile(r"(?<![Ͱ-Ͽ])[Α-ΡΣ-Ωα-ω](?![Ͱ-Ͽ])")
_NAMES = {"ε": "eps", "μ": "\N{MICRO SIGN}", "Ω": "ohm", "λ": "lambda", "Λ": "Lambda"}


def spelled(text: str) -> str:
    """The text with plain dashes and quotes, and its Greek symbols by name: "εr" becomes "eps_r".

    Words in other scripts stay as they are.
    """
    if text.isascii():
        return text
    return _SYMBOL.sub(_name, unicodedata.normalize("NFC", text).translate(_SIGNS))


def _name(symbol: re.Match[str]) -> str:
    letter, rest = symbol[0], symbol.string[symbol.end() :]
    name = unicodedata.name(letter).split()[-1]
    name = _NAMES.get(letter, name.capitalize() if letter.isupper() else name.lower())
    if letter in "εμ" and re.match(r"r\b", rest):
        return "eps_" if letter == "ε" else "mu_"
    return f"{name} " if rest[:1].isalnum() and letter != "μ" else name
