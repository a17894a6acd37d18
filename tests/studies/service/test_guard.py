import pytest

from wavefit.studies.service.config import ServiceConfig
from wavefit.studies.service.guard import Guard


@pytest.mark.parametrize(
    ("allowed", "origin", "passes"),
    [
        ("lab.example", "https://lab.example", True),
        ("lab.example", "https://lab.example:8443", True),
        ("https://Lab.example:443/", "https://lab.example", True),
        ("lab.example:8443", "https://lab.example:9000", False),
        ("lab.example", "https://lab.example.invalid", False),
        ("lab.example", "http://127.0.0.1:9000", False),
        ("lab.example", "null", False),
    ],
)
def test_an_allowed_host_is_an_origin_behind_a_proxy(allowed, origin, passes, tmp_path):
    guard = Guard(None, ServiceConfig(tmp_path, allowed_hosts=(allowed,)))
    headers = [(b"host", b"127.0.0.1:8000"), (b"origin", origin.encode())]
    assert (guard._refusal({"type": "http", "path": "/", "headers": headers}) is None) == passes
