import json
import math
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.tf import frame_tree
from tphsmm_ros.tf.frame_tree import FrameTree

ROBOT_FRAMES = "base|wrist|hand"
SHIFT = (1.0, 0, 0, 0, 0, 0, 1)
# Debian's tf2 is ROS 1, whose message packages clash with ours, so it gets its own Python.
SYSTEM_PYTHON = ["/usr/bin/python3", "-I", "-c"]
TF2 = """
import json, sys, rospy, tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
buffer, answers = tf2_py.BufferCore(), []
for parent, child, *link in json.load(sys.stdin):
    if link:
        pose, stamp = link
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, rospy.Time(stamp or 0)
        message.transform.translation = Vector3(*pose[:3])
        message.transform.rotation = Quaternion(*pose[3:])
        (buffer.set_transform if stamp else buffer.set_transform_static)(message, "test")
        continue
    try:
        found = buffer.lookup_transform_core(parent, child, rospy.Time()).transform
        shift, turn = found.translation, found.rotation
        answers.append([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
    except tf2_py.TransformException:
        answers.append(None)
json.dump(answers, sys.stdout)
"""


def ask_tf2(steps):
    """Each step is a link (parent, child, pose, stamp or None) or a question (base, frame)."""
    try:
        subprocess.run([*SYSTEM_PYTHON, "import tf2_py"], env={}, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("tf2 is absent: apt install python3-tf2")
    question = json.dumps(steps)
    answer = subprocess.check_output([*SYSTEM_PYTHON, TF2], input=question, env={}, text=True)
    return json.loads(answer)


def random_pose(rng):
    return [*rng.normal(size=3), *Rotation.from_rotvec(2 * rng.normal(size=3)).as_quat()]


def assert_same(found, answers, tolerance):
    assert [each is None for each in found] == [each is None for each in answers]
    for ours, expected in zip(found, answers, strict=True):
        if ours:
            sign = np.sign(ours.pose[3:] @ expected[3:])
            signed = [*ours.pose[:3], *sign * ours.pose[3:]]
            np.testing.assert_allclose(signed, expected, atol=tolerance)


def test_lookups_agree_with_tf2_on_a_random_forest():
    rng, tree, links = np.random.default_rng(0), FrameTree(ROBOT_FRAMES), []
    # Odd and even frames form two trees, and the second pass gives some frames new parents.
    for child in [*range(2, 24), *range(4, 24, 3)]:
        parent = int(rng.choice(range(child % 2, child, 2)))
        links.append([f"/f{parent}", f"f{child}", random_pose(rng), None])
        tree.update(*links[-1][:3], time=0.0, static=True)
    pairs = [(f"f{base}", f"f{frame}") for base in range(24) for frame in range(24)]
    answers = ask_tf2(links + pairs)
    assert answers.count(None) == len(pairs) // 2
    assert_same([tree.lookup(*pair) for pair in pairs], answers, 1e-9)


@pytest.mark.parametrize("skew", [0.0, 0.3, -0.3, 7200.0])
@pytest.mark.parametrize("arm", [("wrist", "hand"), ("boom", "pan")])
def test_moving_links_agree_with_tf2_whatever_the_offset_of_their_clock(skew, arm):
    rng, tree, messages = np.random.default_rng(1), FrameTree(ROBOT_FRAMES), []
    for parent, child, rate, latency in [
        ("base", arm[0], 100, 0.002),
        (arm[0], arm[1], 40, 0.01),
        ("lens", "tray", 15, 0.15),
        ("tray", "cup", 2, 0.4),
        ("lens", "lid", 120, 0.0),
    ]:
        for time in 100 + np.arange(rng.uniform(0, 1 / rate), 13, 1 / rate):
            # The jitter puts some messages out of order.
            arrival = time + latency + rng.uniform(0, 0.012)
            messages.append((arrival, parent, child, random_pose(rng), time + skew))
    steps, found = [(arm[1], "lens", random_pose(rng), None)], []
    tree.update(*steps[0][:3], 0.0, static=True)
    for arrival, parent, child, pose, stamp in sorted(messages):
        tree.update(parent, child, pose, arrival, stamp=stamp)
        steps.append((parent, child, pose, stamp))
        if arrival > 102 and rng.random() < 0.05:
            for pair in [("base", "tray"), ("base", "cup"), ("cup", "lid"), ("lid", "base")]:
                steps.append(pair)
                found.append(tree.lookup(*pair))
    assert len(found) > 400 and all(found)
    assert_same(found, ask_tf2(steps), 1e-4)


def observe_marker(robot_skew, camera_skew, latency, on_hand=True):
    """A marker at x = 1, seen at 10 Hz for 3 s from a moving hand, and then occluded."""
    tree, found = FrameTree(ROBOT_FRAMES), []
    tree.epoch = 1.7e9
    camera = "hand" if on_hand else "base"
    for tick in range(1500):
        now = tick / 100
        stamp = tree.epoch + now
        tree.update("base", "hand", (np.sin(now), *SHIFT[1:]), now, stamp=stamp + robot_skew)
        if tick % 10 == 0 and 50 <= tick < 350:
            pose = (1 - on_hand * np.sin(now - latency), *SHIFT[1:])
            tree.update(camera, "cup", pose, now + 0.001, stamp=stamp - latency + camera_skew)
        if tick >= 50:
            found.append(tree.lookup("base", "cup"))
    return tree, found


@pytest.mark.parametrize("latency", [0.0, 0.035, 0.2])
@pytest.mark.parametrize("on_hand", [True, False])
@pytest.mark.parametrize(
    ("robot_skew", "camera_skew"), [(0, 0), (-0.5, -0.5), (0.5, 0.5), (3600, 3600), (-3600, 0)]
)
def test_a_late_detection_is_placed_where_the_camera_was(robot_skew, camera_skew, latency, on_hand):
    tree, found = observe_marker(robot_skew, camera_skew, latency, on_hand)
    assert max(abs(each.pose[0] - 1) for each in found) < 1e-4
    assert sorted({each.time for each in found}) == pytest.approx(np.arange(5, 35) / 10 + 0.001)
    assert [each.latency for each in found] == pytest.approx([latency] * len(found), abs=0.002)
    if on_hand:
        assert found[-1].viewpoint[:3] == pytest.approx([np.sin(3.4 - latency), 0, 0], abs=1e-4)
    else:
        assert found[-1].viewpoint is None
    expected = abs(robot_skew - camera_skew) * on_hand
    assert tree.clock_gap("base", "cup") == pytest.approx(expected, abs=0.01)


def test_a_camera_on_a_clock_of_its_own_is_matched_by_arrival():
    tree, found = observe_marker(0.0, -500.0, latency=0.05)
    assert max(abs(each.pose[0] - 1) for each in found) < 0.052
    assert max(each.latency for each in found) < 0.002
    assert tree.clock_gap("base", "cup") == pytest.approx(500, abs=0.1)


def test_detections_do_not_refresh_a_frame_after_the_arms_transforms_stop():
    tree = FrameTree(ROBOT_FRAMES)
    for now in np.arange(0, 30, 0.1):
        if now < 2:
            tree.update("base", "hand", (now, *SHIFT[1:]), now, stamp=now)
        tree.update("hand", "cup", (5 - now, *SHIFT[1:]), now, stamp=now)
        found = tree.lookup("base", "cup")
        assert found.pose[0] == pytest.approx(5) and found.time < 2.1


def test_a_repeated_stamp_is_dropped_unless_the_stamp_is_constant():
    tree = FrameTree(ROBOT_FRAMES)
    for now, stamp in enumerate([0.0, 1.0, 1.0, 1.0]):
        tree.update("base", "cup", SHIFT, now, stamp=stamp)
        tree.update("base", "tray", SHIFT, now, stamp=77.0)
    assert tree.lookup("base", "cup").time == 1
    assert tree.lookup("base", "tray")[1:3] == (3, 0)


@pytest.mark.parametrize("step", [-3600.0, -2.0, 3600.0])
def test_a_clock_jump_loses_no_detection(step):
    tree = FrameTree(ROBOT_FRAMES)
    for now in np.arange(0, 2, 0.1):
        stamp = 5000 + now + step * (now > 1)
        tree.update("base", "hand", (now, *SHIFT[1:]), now, stamp=stamp)
        tree.update("hand", "cup", (5 - now, *SHIFT[1:]), now, stamp=stamp)
        found = tree.lookup("base", "cup")
        assert (found.pose[0], found.time) == pytest.approx((5, now))


def test_a_lost_marker_at_its_parents_origin_is_no_observation():
    tree, origin = FrameTree(ROBOT_FRAMES), (0, 0, 0, 0, 0, 0, 1)
    assert tree.update("world", "base", origin, 0.0)
    assert tree.update("camera_link", "camera_depth_frame", origin, 0.0)
    assert not tree.update("camera_link", "lid", origin, 0.0)
    tree.update("base", "cup", SHIFT, 1.0)
    assert not tree.update("base", "cup", origin, 2.0)
    assert tree.lookup("base", "cup").time == 1


def test_age_is_that_of_the_oldest_link_between_the_two():
    tree = FrameTree(ROBOT_FRAMES)
    tree.update("world", "base", SHIFT, 1.0)
    tree.update("base", "camera", SHIFT, 2.0, static=True)
    tree.update("camera", "tray", SHIFT, 7.0)
    tree.update("tray", "cup", SHIFT, 9.0)
    assert tree.lookup("base", "camera")[1] == math.inf
    assert tree.lookup("base", "cup")[1] == tree.lookup("cup", "base")[1] == 7
    assert tree.lookup("base", "unheard") is None


@pytest.mark.parametrize(
    "link",
    [
        ("base", "cup", (math.nan, 0, 0, 0, 0, 0, 1)),
        ("base", "cup", (0, 0, 0, 0, 0, 0, 0)),
        ("", "cup", SHIFT),
        ("/cup", "cup", SHIFT),
    ],
)
def test_a_bad_transform_neither_moves_nor_refreshes_a_frame(link):
    tree = FrameTree(ROBOT_FRAMES)
    tree.update("base", "cup", SHIFT, 1.0)
    assert not tree.update(*link, time=2.0)
    pose, time, *_ = tree.lookup("base", "cup")
    assert (tuple(pose), time) == (SHIFT, 1)


def test_a_loop_does_not_hang():
    tree = FrameTree(ROBOT_FRAMES)
    for parent, child in ("ab", "bc", "ca"):
        tree.update(parent, child, SHIFT, 0.0)
    assert tree.lookup("base", "a") is None


def test_new_frames_evict_the_least_recently_updated(monkeypatch):
    monkeypatch.setattr(frame_tree, "_MAX_LINKS", 3)
    tree = FrameTree(ROBOT_FRAMES)
    tree.update("base", "camera", SHIFT, 0.0, static=True)
    for number in range(9):
        tree.update("camera", f"blob{number}", SHIFT, number)
    assert tree.names == ["base", "blob7", "blob8", "camera"]
