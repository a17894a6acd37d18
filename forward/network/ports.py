"""The names of S parameters. Ports count from 1, and Sij is the wave out of port i for a wave into port j."""

import re
from collections.abc import Iterable
from functools import lru_cache

_NAME = re.compile(r"s(?:([1-9])([1-9])|([1-9][0-9]{0,3})_([1-9][0-9]{0,3}))")


def s_name(out: int, into: int) -> str:
    """The name of S(out, into): `s31`, or with an underscore if either port is above 9, as in `s1_12`."""
    if max(out, into) > 9:
        return f"s{out}_{into}"
    return f"s{out}{into}"


@lru_cache(maxsize=4096)
def port_pair(name: str) -> tuple[int, int] | None:
    """The ports (out, into) of the S parameter `name`, or None for any other name. `s1_2` means `s12`."""
    found = _NAME.fullmatch(name)
    if found is None:
        return None
    out, into = (int(port) for port in found.groups() if port)
    return out, into


def standard_name(name: str) -> str:
    """`name` as `s_name` writes it, so `s12` for `s1_2`. A name that is no S parameter's stays as it is."""
    pair = port_pair(name)
    return name if pair is None else s_name(*pair)


def s_parameters(names: Iterable[str]) -> dict[str, tuple[int, int]]:
    """The S parameters among `names` with their ports, column by column: s11, s21, s31, s12 and so on."""
    pairs = {name: pair for name in names if (pair := port_pair(name))}
    return dict(sorted(pairs.items(), key=lambda item: item[1][::-1]))


def port_count(names: Iterable[str]) -> int:
    """The highest port of the S parameters among `names`, or 0 if there are none."""
    return max((max(pair) for pair in s_parameters(names).values()), default=0)
