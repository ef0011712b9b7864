"""Protection against CSRF and DNS rebinding, for a service that has no keys.

A page can aim a browser at any address. It shows as a foreign `Origin` or, if its own name has been pointed
at this machine, as a foreign `Host`.
"""

import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

from starlette.types import Scope

from densecast_service.platform.problems import Problem
from densecast_service.platform.settings import Settings

_HOST = re.compile(rb"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]*)?")
_ORIGIN_OF_ADDRESS = re.compile(rb"[^/]*(?://[^/?#]*)?")


class OriginGuard:
    """Refuses a request whose `Host` or `Origin` is not on the allow-list."""

    def __init__(self, settings: Settings) -> None:
        self._hosts = frozenset(["localhost", *settings.allowed_hosts])
        # `*` would let any page in, so it counts only once there are keys.
        self._origins = {origin.encode() for origin in settings.cors_origins if origin != "*"}

    def check(self, scope: Scope, headers: Mapping[bytes, bytes]) -> None:
        host = headers.get(b"host", b"localhost").lower()  # every browser sends one
        if not _is_ours(host, (scope["server"] or [""])[0], self._hosts):
            detail = (
                "The service has no keys, so it answers only to localhost and its own address. "
                "Use one of those, add this host's name to DENSECAST_ALLOWED_HOSTS, or make a key."
            )
            raise Problem(403, "foreign-host", detail)
        if self._is_from_another_site(scope["method"], host, headers):
            detail = (
                "The service has no keys, so it refuses requests from other sites' pages. "
                "Add the page's origin to DENSECAST_CORS_ORIGINS, or make a key."
            )
            raise Problem(403, "foreign-origin", detail)

    def _is_from_another_site(self, method: str, host: bytes, headers: Mapping[bytes, bytes]) -> bool:
        origin = headers.get(b"origin")
        if origin is None and method not in ("GET", "HEAD") and b"referer" in headers:
            origin = _ORIGIN_OF_ADDRESS.findall(headers[b"referer"])[0]
        if origin is not None:
            origin = origin.lower()
            return origin not in self._origins and origin not in (b"http://" + host, b"https://" + host)
        # An image or a script sends no origin. A link that the user follows shows its page nothing.
        if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            return method != "GET" or headers.get(b"sec-fetch-dest") != b"document"
        return False


@lru_cache(maxsize=64)
def _is_ours(host: bytes, own_address: str, names: frozenset[str]) -> bool:
    if (parts := _HOST.fullmatch(host)) is None:
        return False
    name = (parts[1] or parts[2]).decode().removesuffix(".")
    if name in names or name == own_address:
        return True
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
