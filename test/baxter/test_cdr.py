"""The CDR reader, against what rclpy and rosbags serialize."""

import struct

import numpy as np
import pytest
from baxter_core_msgs.msg import EndpointState
from geometry_msgs.msg import TransformStamped
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from tphsmm_ros.robots import cdr
from tphsmm_ros.robots.baxter.ros1.messages import _store


def big_endian(message):
    package = type(message).__module__.split(".")[0]
    kind = f"{package}/msg/{type(message).__name__}"
    return bytes(_store(ros1=False).serialize_cdr(message, kind, little_endian=False))


def name(rng):
    return "".join(rng.choice(list("ab_/é"), rng.integers(12)))


def fill(rng, header, point, rotation):
    header.frame_id, header.stamp.sec = name(rng), int(rng.integers(-5, 2**31))
    header.stamp.nanosec = int(rng.integers(10**9))
    pose = point.x, point.y, point.z, rotation.x, rotation.y, rotation.z, rotation.w = rng.normal(
        size=7
    ).tolist()
    return tuple(pose)


def examples(seed):
    """Each reader, a message for it, and its content."""
    rng = np.random.default_rng(seed)
    end = EndpointState()
    yield cdr.tip, end, fill(rng, end.header, end.pose.position, end.pose.orientation)
    transforms, content = [TransformStamped(child_frame_id=name(rng)) for _ in range(seed % 5)], []
    for stamped in transforms:
        pose = fill(rng, stamped.header, stamped.transform.translation, stamped.transform.rotation)
        stamp = stamped.header.stamp.sec + stamped.header.stamp.nanosec * 1e-9
        content.append((stamp, stamped.header.frame_id, stamped.child_frame_id, pose))
    yield cdr.transforms, TFMessage(transforms=transforms), content


@pytest.mark.parametrize("write", [serialize_message, big_endian])
def test_names_of_any_length_and_either_byte_order(write):
    for seed in range(60):
        for read, message, content in examples(seed):
            assert read(write(message)) == content


def test_xcdr2_aligns_doubles_to_four_bytes_and_delimits_sequences():
    pose = tuple(map(float, range(7)))
    xcdr2, header = b"\0\7\0\0", struct.pack("<iII8s", 1, 0, 5, b"base")
    assert cdr.tip(xcdr2 + header + struct.pack("<7d", *pose)) == pose
    sequence = struct.pack("<I", 2) + 2 * (header + struct.pack("<I4s7d", 4, b"cup", *pose))
    data = xcdr2 + struct.pack("<I", len(sequence)) + sequence
    assert cdr.transforms(data) == 2 * [(1.0, "base", "cup", pose)]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda data: b"\0\3" + data[2:], "XCDR"), (lambda data: data[:30], "malformed")],
)
def test_an_unreadable_message_is_reported_once(caplog, damage, cause):
    for read, message, _ in examples(4):
        cdr._warn_once.cache_clear()
        caplog.clear()
        assert not any(read(damage(serialize_message(message))) for _ in range(3))
        [warning] = caplog.messages
        assert cause in warning


def test_a_message_that_is_cut_short_reads_whole_or_not_at_all():
    for read, message, content in examples(4):
        data = serialize_message(message)
        assert all(read(data[:size]) in (content, (), []) for size in range(len(data)))


def test_damaged_bytes_raise_nothing_and_end_soon():
    rng = np.random.default_rng(0)
    for read, message, _ in examples(4):
        for _ in range(500):
            data = np.frombuffer(serialize_message(message), np.uint8).copy()
            data[rng.integers(len(data), size=4)] = rng.choice([0, 127, 255], 4)
            assert len(read(data.tobytes())) < len(data)
