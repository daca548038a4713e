"""A viser server that only this machine's user can reach, and only from our own page."""

import contextlib
import io
import re
from http import HTTPStatus
from typing import Any
from unittest import mock
from urllib.parse import parse_qs, urlsplit

import viser
import websockets.asyncio.server

from tphsmm_ros.errors import TaskError

HOST = "127.0.0.1"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_HARMLESS_OPTIONS = {"darkMode", "fixedDpr"}
"""Others make the page obey another server, which could then run scripts under our origin."""


def refusal(path: str, hosts: list[str], origins: list[str]) -> str:
    """Return why a request is not served; empty if it is.

    Args:
        path: the request's path and query.
        hosts, origins: the values of its Host and Origin headers.
    """
    if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
        return f"Open this page as {HOST} or localhost."
    if origins not in ([], [f"http://{hosts[0]}"]):
        return "Other sites may not use this page."
    if not parse_qs(urlsplit(path).query, keep_blank_values=True).keys() <= _HARMLESS_OPTIONS:
        return "Open this page without the part from '?' on."
    return ""


class PrivateServer(viser.ViserServer):
    """Listens on loopback, at `port` or the next that is free; at any if that is 0."""

    def __init__(self, port: int) -> None:
        serve = websockets.asyncio.server.serve

        def guarded(*arguments: Any, process_request: Any, **options: Any) -> Any:
            def admit(connection: Any, request: Any) -> Any:
                hosts, origins = map(request.headers.get_all, ("Host", "Origin"))
                if reason := refusal(request.path, hosts, origins):
                    return connection.respond(HTTPStatus.FORBIDDEN, reason)
                if response := process_request(connection, request):
                    # No site may frame the page and steal clicks, and the page calls no site.
                    response.headers["Content-Security-Policy"] = (
                        f"frame-ancestors 'none'; connect-src 'self' ws://{hosts[0]} blob: data:"
                    )
                return response

            return serve(*arguments, process_request=admit, **options)

        # viser has no hook for checking requests, and prints a banner even when told to be quiet.
        with (
            mock.patch.object(websockets.asyncio.server, "serve", side_effect=guarded) as hook,
            contextlib.redirect_stdout(io.StringIO()),
        ):
            super().__init__(HOST, port, verbose=False)
        if not hook.called:
            self.stop()
            raise TaskError(f"viser {viser.__version__} cannot be guarded. Install viser 1.1.")

    @property
    def address(self) -> str:
        """What to open in a browser."""
        return f"http://{HOST}:{self.get_port()}"

    def request_share_url(self, verbose: bool = True) -> None:
        """Sharing would open a tunnel to an outside relay, so a client asks for it in vain."""
