"""Who may use the page."""

import http.client
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest

viser = pytest.importorskip("viser", reason="viser is not installed")

from tphsmm_ros.web.server import PrivateServer  # noqa: E402

CONNECT = """([address, protocol]) => new Promise(tell => {
  const socket = new WebSocket(address, [protocol]);
  socket.onopen = () => tell("open");
  socket.onerror = () => tell("refused");
})"""


@pytest.fixture(scope="module")
def server():
    server = PrivateServer(0)
    yield server
    server.stop()


@pytest.fixture
def other_site(tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/?darkMode", {"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ("/", {"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ("/", {"Host": "localhost.example"}, 403),
        ("/", {"Origin": "http://127.0.0.1:9"}, 403),
        ("/", {"Origin": "null"}, 403),
        ("/?websocket=elsewhere", {}, 403),
        ("/?darkMode&playback%50ath=data:,", {}, 403),
    ],
)
def test_only_our_own_address_and_origin_are_served(server, path, headers, status):
    connection = http.client.HTTPConnection("127.0.0.1", server.get_port(), timeout=30)
    connection.request("GET", path, headers=headers)
    answer = connection.getresponse()
    answer.read()
    assert answer.status == status


def test_it_listens_on_loopback_and_opens_no_tunnel(server, monkeypatch):
    sockets = psutil.Process().net_connections("tcp")
    assert {s.laddr.ip for s in sockets if s.laddr.port == server.get_port()} == {"127.0.0.1"}
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *_: pytest.fail("it tried to share"))
    assert server.request_share_url() is None


@pytest.mark.slow
def test_another_site_in_the_same_browser_can_neither_connect_nor_frame_it(
    browser, server, other_site
):
    connections = []
    server.on_client_connect(connections.append)
    target = [server.address.replace("http", "ws"), f"viser-v{viser.__version__}"]
    page = browser.new_page()
    page.goto(other_site)
    assert page.evaluate(CONNECT, target) == "refused"
    with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
        page.set_content(f'<iframe src="{server.address}"></iframe>', wait_until="commit")
    assert not connections

    page.goto(f"{server.address}/?nothing")  # our origin, without the cost of drawing
    assert page.evaluate(CONNECT, target) == "open"
