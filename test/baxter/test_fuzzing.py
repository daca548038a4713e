"""Seeded damage to everything that the bridge reads. A reader returns, or raises BridgeError."""

import io
import random
import socket
import struct
import threading
import time
import tracemalloc
import xmlrpc.client
from contextlib import contextmanager, suppress

import pytest
from baxter.ros1_graph import LEFT

from tphsmm_ros.robots.baxter.ros1 import rpc, tcpros
from tphsmm_ros.robots.baxter.ros1.listener import Listener
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.ros1.registration import split_uri
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError, frame

LENGTHS = [0, 1, 4095, 4097, 1 << 20, (1 << 31) - 1, 1 << 31, (1 << 32) - 4, (1 << 32) - 1]
HEADER = bytes(12) + frame(b"base")
TWO = struct.pack("<I", 2)
SAMPLES = {
    LEFT.joint_states: HEADER + TWO + frame(b"s0") + frame(b"s1") + (TWO + bytes(16)) * 3,
    LEFT.endpoint_state: HEADER + bytes(19 * 8),
    LEFT.robot_state: bytes(6),
    LEFT.collision: HEADER + b"\1",
    LEFT.cuff: b"\1\1",
    LEFT.gripper_state: bytes(28) + frame(b'{"vacuum": true}') + frame(b"go") * 2 + bytes(4),
    LEFT.gripper_properties: bytes(5) + frame(b"text") * 6 + bytes(8) + frame(b"{}"),
    LEFT.tf: TWO + (HEADER + frame(b"plate") + bytes(56)) * 2,
}
CALL = xmlrpc.client.dumps(("/master", "/tf", [["TCPROS", 1.5, {"a": True}]]), "update").encode()


def damaged(sample, count):
    rng = random.Random(0)
    for _ in range(count):
        data = bytearray(sample)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            start, end, new = rng.choice(
                [
                    (at, at + 1, rng.randbytes(1)),
                    (at, at + 4, struct.pack("<I", rng.choice(LENGTHS))),
                    (at, at + rng.randint(1, 40), b""),
                    (at, at, data[rng.randint(0, at) : at]),
                ]
            )
            data[start:end] = new
        yield bytes(data)


def fuzz(read, sample, count=2000):
    read(sample)
    refused = 0
    tracemalloc.start()
    try:
        for data in damaged(sample, count):
            try:
                read(data)
            except BridgeError:
                refused += 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0 < refused < count
    assert peak < 4 * tcpros.MAX_MESSAGE_BYTES


def stream(data):
    """Buffered as a socket's is, so that a read allocates all that it asks for."""
    return io.BufferedReader(io.BytesIO(data))


@contextmanager
def server(serve):
    listener = Listener("127.0.0.1", "127.0.0.1", serve)
    try:
        yield "127.0.0.1", listener.port
    finally:
        listener.close()


def test_connection_headers():
    fields = Codec(LEFT.cuff.type).header("/robot", LEFT.cuff.name)
    assert tcpros.read_header(stream(tcpros.encode_header(fields))) == fields
    fuzz(lambda data: tcpros.read_header(stream(data)), tcpros.encode_header(fields))


@pytest.mark.parametrize("topic", SAMPLES, ids=lambda topic: topic.type)
def test_messages(topic):
    codec = Codec(topic.type)

    def read(data):
        codec.to_cdr(codec.decode(tcpros.read_frame(stream(data), tcpros.MAX_MESSAGE_BYTES)))

    fuzz(read, frame(SAMPLES[topic]))


@pytest.mark.parametrize("topic", SAMPLES, ids=lambda topic: topic.type)
def test_whatever_is_let_through_can_be_read_by_ros_2(topic):
    deserialize_message = pytest.importorskip("rclpy.serialization").deserialize_message

    from tphsmm_ros.robots.baxter.endpoints import message_class

    codec, passed = Codec(topic.type), 0
    for data in damaged(SAMPLES[topic], 2000):
        with suppress(BridgeError):
            deserialize_message(codec.to_cdr(codec.decode(data)), message_class(topic))
            passed += 1
    assert passed > 20


def test_xml_documents():
    fuzz(rpc.parse, CALL)


def test_uris():
    fuzz(lambda data: split_uri(data.decode(errors="replace")), b"http://localhost:11311/")


@pytest.mark.parametrize(
    "document",
    [
        b'<!DOCTYPE a [<!ENTITY b "c">]><params><param><value>&b;</value></param></params>',
        CALL + b" " * rpc.MAX_DOCUMENT_BYTES,
    ],
    ids=["entities", "too long"],
)
def test_documents_that_could_fill_the_memory_are_refused(document):
    with pytest.raises(BridgeError):
        rpc.parse(document)


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_the_server_outlives_damaged_requests():
    request = b"POST / HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s" % (len(CALL), CALL)
    methods = {"update": lambda name, value: name}
    with server(lambda connection: rpc.answer(connection, methods)) as address:
        for data in damaged(request, 300):
            with socket.create_connection(address, 30) as client, suppress(OSError):
                client.sendall(data)
                client.shutdown(socket.SHUT_WR)
                client.makefile("rb").read()
        assert rpc.call(address, "update", "/master", "/tf", []) == "/tf"


def test_the_client_outlives_damaged_answers():
    body = xmlrpc.client.dumps(([1, "", ["a"]],), methodresponse=True).encode()
    answers = []

    def serve(connection):
        with connection:
            connection.sendall(answers.pop())
            connection.shutdown(socket.SHUT_WR)
            connection.makefile("rb").read()

    def ask(answer):
        answers.append(answer)
        rpc.call(address, "getUri", "/test")

    with server(serve) as address:
        fuzz(ask, b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body), 300)


def test_an_answer_that_never_ends_is_cut_off(monkeypatch):
    monkeypatch.setattr(tcpros, "TIMEOUT_SECONDS", 0.3)
    over = threading.Event()

    def drip(connection):
        connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
        while not over.is_set():
            connection.sendall(b" ")
            time.sleep(0.02)

    with server(drip) as address, pytest.raises(BridgeError):
        rpc.call(address, "getUri", "/test")
    over.set()
