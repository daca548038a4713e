import json
import math
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.data import frame_tree
from tphsmm_ros.data.frame_tree import FrameTree

SHIFT = (1.0, 0, 0, 0, 0, 0, 1)
# Debian's tf2 is ROS 1, whose message packages clash with ours, so it gets its own Python.
SYSTEM_PYTHON = ["/usr/bin/python3", "-I", "-c"]
TF2 = """
import json, sys, rospy, tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
links, pairs = json.load(sys.stdin)
buffer, answers = tf2_py.BufferCore(), []
for parent, child, pose in links:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    message.transform.translation = Vector3(*pose[:3])
    message.transform.rotation = Quaternion(*pose[3:])
    buffer.set_transform_static(message, "test")
for base, frame in pairs:
    try:
        found = buffer.lookup_transform_core(base, frame, rospy.Time()).transform
        shift, turn = found.translation, found.rotation
        answers.append([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
    except tf2_py.ConnectivityException:
        answers.append(None)
json.dump(answers, sys.stdout)
"""


def ask_tf2(links, pairs):
    try:
        subprocess.run([*SYSTEM_PYTHON, "import tf2_py"], env={}, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("tf2 is absent: apt install python3-tf2")
    question = json.dumps([links, pairs])
    answer = subprocess.check_output([*SYSTEM_PYTHON, TF2], input=question, env={}, text=True)
    return json.loads(answer)


def test_lookups_agree_with_tf2_on_a_random_forest():
    rng, tree, links = np.random.default_rng(0), FrameTree(), []
    # Odd and even frames form two trees, and the second pass gives some frames new parents.
    for child in [*range(2, 24), *range(4, 24, 3)]:
        parent = int(rng.choice(range(child % 2, child, 2)))
        pose = [*rng.normal(size=3), *Rotation.from_rotvec(2 * rng.normal(size=3)).as_quat()]
        links.append([f"/f{parent}", f"f{child}", pose])
        tree.update(*links[-1], time=0.0)
    pairs = [(f"f{base}", f"f{frame}") for base in range(24) for frame in range(24)]
    answers = ask_tf2(links, pairs)
    assert answers.count(None) == len(pairs) // 2
    for pair, expected in zip(pairs, answers, strict=True):
        found = tree.lookup(*pair)
        assert (found is None) == (expected is None)
        if found:
            np.testing.assert_allclose(found[0][:3], expected[:3], atol=1e-9)
            assert abs(found[0][3:] @ expected[3:]) == pytest.approx(1, abs=1e-12)


def test_age_is_that_of_the_oldest_link_between_the_two():
    tree = FrameTree()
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
    tree = FrameTree()
    tree.update("base", "cup", SHIFT, 1.0)
    assert not tree.update(*link, time=2.0)
    pose, time = tree.lookup("base", "cup")
    assert (tuple(pose), time) == (SHIFT, 1)


def test_a_loop_does_not_hang():
    tree = FrameTree()
    for parent, child in ("ab", "bc", "ca"):
        tree.update(parent, child, SHIFT, 0.0)
    assert tree.lookup("base", "a") is None


def test_ever_new_names_push_out_the_quietest(monkeypatch):
    monkeypatch.setattr(frame_tree, "_MAX_LINKS", 3)
    tree = FrameTree()
    tree.update("base", "camera", SHIFT, 0.0, static=True)
    for number in range(9):
        tree.update("camera", f"blob{number}", SHIFT, number)
    assert tree.names == ["base", "blob7", "blob8", "camera"]
