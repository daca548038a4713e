"""Our node on the robot's ROS 1 graph. It lasts until the master restarts or goes away."""

import os
import re
import secrets
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from tphsmm_ros.robots.baxter.ros1 import rpc, tcpros
from tphsmm_ros.robots.baxter.ros1.listener import Listener
from tphsmm_ros.robots.baxter.ros1.publication import Publication
from tphsmm_ros.robots.baxter.ros1.subscription import Subscription
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError
from tphsmm_ros.robots.baxter.topics import Topic

_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63}){0,8}\.?", re.ASCII)


class Registration:
    """A ROS 1 node that listens only on the interface facing the robot, and only to the robot.

    Args:
        master: the robot's host and its master's port.
        topics: what to publish and subscribe to.
        deliver: called with each message's topic, the message, and whether its publisher latches.
    """

    def __init__(
        self,
        master: rpc.Address,
        topics: Iterable[Topic],
        deliver: Callable[[Topic, Any, bool], None],
    ) -> None:
        # A master evicts a node when another takes its name.
        self._name = f"/tphsmm_link_{secrets.token_hex(4)}"
        self._master = (socket.gethostbyname(master[0]), master[1])
        self._robot_name = split_uri(self._call("getUri"))[0]
        self.address = _address_facing(self._master)
        self.publications: dict[str, Publication] = {}
        self.subscriptions: dict[str, Subscription] = {}
        for topic in topics:
            if topic.to_robot:
                self.publications[topic.name] = Publication(topic, self._name)
            else:
                self.subscriptions[topic.name] = Subscription(
                    topic, self._name, self._locate, partial(deliver, topic)
                )
        self._refusal = ""
        self._data = Listener(self.address, self._master[0], self._serve_subscriber)
        self._calls = Listener(self.address, self._master[0], self._serve_call)
        self.uri = f"http://{self.address}:{self._calls.port}/"

    def register(self) -> None:
        """Announce every topic. Commands come first, so that they work once states arrive."""
        for name, publication in self.publications.items():
            self._call("registerPublisher", name, publication.codec.ros1_type, self.uri)
        for name, subscription in self.subscriptions.items():
            uris = self._call("registerSubscriber", name, subscription.codec.ros1_type, self.uri)
            subscription.update(uris, initial=True)

    def check(self) -> None:
        """Raise if the master is gone or was restarted, or commands did not get through."""
        if self._call("lookupNode", self._name) != self.uri:
            raise BridgeError("the master no longer knows this node")
        # A subscriber that missed the disconnection reconnects only to a new node address.
        for name, publication in self.publications.items():
            if publication.has_stalled():
                raise BridgeError(f"the robot stopped taking {name}")

    def problems(self) -> list[str]:
        """What is failing on single connections."""
        rejected = self._calls.rejected or self._data.rejected
        found = [f"a connection from {rejected} was turned away" if rejected else "", self._refusal]
        found += [subscription.problem for subscription in self.subscriptions.values()]
        return [problem for problem in found if problem]

    def close(self) -> None:
        """End every connection, then leave the master's lists if it is still there."""
        self._calls.close()
        self._data.close()
        for publication in self.publications.values():
            publication.close()
        for subscription in self.subscriptions.values():
            subscription.close()
        with suppress(BridgeError, OSError):
            for name in self.publications:
                self._call("unregisterPublisher", name, self.uri)
            for name in self.subscriptions:
                self._call("unregisterSubscriber", name, self.uri)

    def _call(self, method: str, *arguments: object) -> Any:
        return rpc.call(self._master, method, self._name, *arguments)

    def _locate(self, uri: str) -> rpc.Address:
        host, port = split_uri(uri)
        # The robot calls itself SERIAL.local, which many workstations cannot resolve.
        return (self._master[0] if host == self._robot_name else host), port

    def _serve_call(self, connection: socket.socket) -> None:
        methods: dict[str, Callable[..., object]] = {
            "getPid": os.getpid,
            "getBusInfo": list,
            "publisherUpdate": self._on_publisher_update,
            "requestTopic": self._on_topic_request,
        }
        rpc.answer(connection, methods)

    def _on_publisher_update(self, name: str, uris: object) -> int:
        if name in self.subscriptions:
            self.subscriptions[name].update(uris)
        return 0

    def _on_topic_request(self, name: str, protocols: list[Any]) -> list[object]:
        if name not in self.publications or ["TCPROS"] not in protocols:
            raise BridgeError("that topic is not published here over TCPROS")
        return ["TCPROS", self.address, self._data.port]

    def _serve_subscriber(self, connection: socket.socket) -> None:
        with tcpros.deadline(connection), connection.makefile("rb") as stream:
            header = tcpros.read_header(stream)
        try:
            if header.get("topic") not in self.publications:
                raise BridgeError("the robot asked for a topic that is not published here")
            self.publications[header["topic"]].attach(connection, header)
        except BridgeError as error:
            self._refusal = str(error)
            connection.sendall(tcpros.encode_header({"error": str(error)}))
            raise


def split_uri(uri: object) -> rpc.Address:
    """The host and port of a master's or node's URI."""
    text = uri if isinstance(uri, str) else ""
    with suppress(ValueError):
        parts = urlsplit(text)
        if parts.hostname and parts.port and _HOST.fullmatch(parts.hostname):
            return parts.hostname, parts.port
    raise BridgeError(f"{text[:100]!r} is not a host and port")


def _address_facing(robot: rpc.Address) -> str:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(robot)  # picks a route, and sends nothing
        return str(probe.getsockname()[0])
