"""Our reading of messages' bytes, against what rclpy and rosbags write."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from baxter_core_msgs.msg import EndpointState
from geometry_msgs.msg import TransformStamped
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

from tphsmm_ros.robots.baxter import cdr
from tphsmm_ros.robots.baxter.ros1.messages import _store


def big_endian(message):
    package = type(message).__module__.split(".")[0]
    kind = f"{package}/msg/{type(message).__name__}"
    return bytes(_store(ros1=False).serialize_cdr(plain(message), kind, little_endian=False))


def plain(value):
    """A message as rosbags wants it, with numpy's arrays."""
    if isinstance(value, JointState):
        arrays = {key: np.array(getattr(value, key)) for key in ("position", "velocity", "effort")}
        return SimpleNamespace(header=value.header, name=value.name, **arrays)
    return value


def name(rng):
    return "".join(rng.choice(list("ab_/é"), rng.integers(12)))


def fill(rng, header, point, turn):
    header.frame_id, header.stamp.sec = name(rng), int(rng.integers(-5, 2**31))
    header.stamp.nanosec = int(rng.integers(10**9))
    pose = point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w = rng.normal(size=7).tolist()
    return tuple(pose)


def examples(seed):
    """Each reader, a message for it, and what that says."""
    rng = np.random.default_rng(seed)
    names, angles = [name(rng) for _ in range(seed % 19)], rng.normal(size=seed % 19).tolist()
    state = JointState(name=names, position=angles, velocity=angles[: seed % 3])
    state.header.frame_id = name(rng)
    yield cdr.joints, state, (names, tuple(angles))
    end = EndpointState()
    yield cdr.tip, end, fill(rng, end.header, end.pose.position, end.pose.orientation)
    links, said = [TransformStamped(child_frame_id=name(rng)) for _ in range(seed % 5)], []
    for link in links:
        pose = fill(rng, link.header, link.transform.translation, link.transform.rotation)
        stamp = link.header.stamp.sec + link.header.stamp.nanosec * 1e-9
        said.append((stamp, link.header.frame_id, link.child_frame_id, pose))
    yield cdr.transforms, TFMessage(transforms=links), said


@pytest.mark.parametrize("write", [serialize_message, big_endian])
def test_names_of_any_length_and_either_byte_order(write):
    for seed in range(60):
        for read, message, said in examples(seed):
            assert read(write(message)) == said


def test_the_second_version_of_cdr_aligns_numbers_to_four_bytes():
    pose = tuple(map(float, range(7)))
    assert cdr.tip(b"\0\7\0\0" + struct.pack("<iII8s7d", 1, 2, 5, b"base", *pose)) == pose


def test_a_message_that_is_cut_short_says_all_or_nothing():
    for read, message, said in examples(4):
        data = serialize_message(message)
        assert all(read(data[:size]) in (said, ([], ()), (), []) for size in range(len(data)))


def test_damaged_bytes_raise_nothing_and_end_soon():
    rng = np.random.default_rng(0)
    for read, message, _ in examples(4):
        for _ in range(500):
            data = np.frombuffer(serialize_message(message), np.uint8).copy()
            data[rng.integers(len(data), size=4)] = rng.choice([0, 127, 255], 4)
            assert len(read(data.tobytes())) < len(data)
