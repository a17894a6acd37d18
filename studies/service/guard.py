"""ASGI middleware that checks each request's host, origin, token and size before any route sees it."""

import base64
import hmac
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .config import MB, ServiceConfig

_ASK_FOR_PASSWORD = 'Basic realm="wavefit: the password is the token", charset="UTF-8"'


def _host_name(authority: str) -> str | None:
    try:
        return None if "@" in authority or "/" in authority else urlsplit(f"//{authority}").hostname
    except ValueError:
        return None


def _offered_token(authorization: str) -> bytes:
    """Return the bearer token or, since browsers cannot send one, the password of Basic authentication."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value.strip(), validate=True).partition(b":")[2]
    return value.strip().encode() if scheme.lower() == "bearer" else b""


class Guard:
    def __init__(self, app: ASGIApp, config: ServiceConfig) -> None:
        self.app, self.config = app, config
        # An allowed host may be written as a name, with a port, or as the address that a browser shows.
        self.allowed = {host.lower().rpartition("://")[2].rstrip("/") for host in config.allowed_hosts}
        self.hosts = {"localhost", "127.0.0.1", "::1", config.host.lower()}
        self.hosts |= {_host_name(host) or host for host in self.allowed}
        self.too_large = f"the request is larger than the limit of {config.body / MB:g} MB; send less"

    def _is_own_origin(self, origin: str, host: str) -> bool:
        """A proxy may rewrite Host, so a page from an allowed host is also the service's own."""
        authority = origin.partition("://")[2].lower()
        default_port = 443 if origin.startswith("https:") else 80
        forms = {authority, f"{authority}:{default_port}", _host_name(authority)}
        return bool(authority) and (authority == host.lower() or bool(forms & self.allowed))

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        """Return the error response for a request that fails a check, or None if it passes."""
        headers, config = Headers(scope=scope), self.config
        host, origin = headers.get("host", ""), headers.get("origin")
        # A hostile web page can resolve its own host name to this machine (DNS rebinding), or post to it
        # (cross-site request forgery). Only the Host and Origin headers reveal that.
        if config.is_loopback and _host_name(host) not in self.hosts:
            return JSONResponse(
                {"detail": "this Host is not served; use localhost, or start with --allowed-host"}, 400
            )
        if origin is not None and not self._is_own_origin(origin, host):
            detail = "requests from other sites' pages are refused; give a proxy's name with --allowed-host"
            return JSONResponse({"detail": detail}, 403)
        needs_token = config.token and scope["path"] != "/health"
        offered = _offered_token(headers.get("authorization", ""))
        if needs_token and not hmac.compare_digest(offered, (config.token or "").encode()):
            if "text/html" in headers.get("accept", ""):
                detail = "sign in with any user name, and with the token as the password"
                return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": _ASK_FOR_PASSWORD})
            detail = "send the service's token as `Authorization: Bearer ...`; the client reads WAVEFIT_TOKEN"
            return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > config.body:
            return JSONResponse({"detail": self.too_large}, 413)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if refusal := self._refusal(scope):
            return await refusal(scope, receive, send)
        # A chunked request has no Content-Length, so the body is also counted as it arrives.
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self.config.body:
                raise HTTPException(413, self.too_large)
            return message

        await self.app(scope, receive_within_limit, send)
