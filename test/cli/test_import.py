import re
import shlex
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bags import Bag
from rosbags.rosbag2.reader import zstd

from tphsmm_ros.io.demonstrations.csv_files import write_demonstration
from tphsmm_ros.io.importers.bags import read_bag
from tphsmm_ros.io.importers.joint_tables import open_joint_table, read_joint_table
from tphsmm_ros.io.importers.robot_log import ArmSignals, GripperSignal, RobotSignals
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.robots.baxter.arm import JOINTS, joint_names

NEUTRAL = np.array([0, -0.55, 0, 0.75, 0, 1.26, 0])
NEUTRAL_LEFT_HAND = [0.6339, 0.8289, 0.2194]
QUARTER_TURN = [0, 0, 0.5**0.5, 0.5**0.5]
STEPS = 120


def joint_recorder_file(path, left, right, fingers=100.0):
    names = [f"{side}_{part}" for side in ("left", "right") for part in (*JOINTS, "gripper")]
    table = np.zeros((max(len(left), len(right)), 17))
    table[:, 0] = 0.6 + np.arange(len(table)) / 100
    table[:, 1:8], table[:, 8], table[:, 9:16], table[:, 16] = left, fingers, right, fingers
    np.savetxt(path, table, delimiter=",", header=",".join(["time", *names]), comments="")
    return path


def shoulder_motion():
    return NEUTRAL + np.outer(np.arange(STEPS) / 200, np.eye(7)[0])


def demonstration_bag(ros1=False):
    """The left shoulder rotates. A camera sees the plate for the first 0.3 s."""
    bag = Bag(ros1)
    bag.tf(0, "world", "base", [0, 0, 0.9, 0, 0, 0, 1], "/tf_static")
    bag.tf(0, "base", "camera_link", [1, 0, 1, *QUARTER_TURN], "/tf_static")
    bag.tf(0, "world", "left_bin", [0.7, 0, 1, 0, 0, 0, 1], "/tf_static")
    idle = dict(zip(joint_names("right"), NEUTRAL, strict=True))
    for step, angles in enumerate(shoulder_motion()):
        bag.joints(step, idle | dict(zip(joint_names("left"), angles, strict=True)))
        bag.joints(step, {"r_gripper_l_finger_joint": 0.02})
        bag.joints(step, dict.fromkeys(joint_names("left"), 0.0), "/robot/ref_joint_states")
        bag.tf(step, "/base", "/left_upper_shoulder", [0, 0, 0, 0, 0, 0, 1])
        if 1 <= step <= 30:
            bag.tf(step, "camera_link", "plate", [0.2, 0.4, -1, 0, 0, 0, 1])
    return bag


def strip_definitions(folder):
    """As Humble writes a bag."""
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
        database.execute("UPDATE topics SET type_description_hash = ''")
        database.execute("UPDATE schema SET schema_version = 3")
    metadata = folder / "metadata.yaml"
    text = re.sub(r"\s+type_description_hash:\s+\S+", "", metadata.read_text())
    metadata.write_text(text.replace("version: 8", "version: 5"))


def test_a_real_joint_recorder_file(imported, recordings):
    demo = imported(recordings / "joint_recorder/s1.txt")
    assert set(demo.joints) == set(joint_names("right")) and len(demo.time) == 704
    assert np.all(demo.gripper < 0.05) and np.abs(demo.rates[:, :3]).max() < 2


def test_real_joint_angles_give_the_real_tip(imported, recordings, tmp_path):
    pairs = np.loadtxt(recordings / "baxter_fk_pairs.csv", delimiter=",", skiprows=1)
    demo = imported(joint_recorder_file(tmp_path / "a", [NEUTRAL], pairs[:, :7]), "--tip", 0.205)
    assert np.linalg.norm(demo.position - pairs[:, 7:10], axis=1).max() < 0.007
    assert np.abs(np.sum(demo.orientation * pairs[:, [11, 12, 13, 10]], axis=1)).min() > 0.9999


def test_the_gripper_scale_is_inverted_and_frames_can_be_given(imported, tmp_path):
    path = joint_recorder_file(
        tmp_path / "a", shoulder_motion(), [NEUTRAL], np.linspace(100, 0, STEPS)
    )
    demo = imported(path, "--tip", 0, "--frame", "cup=-0.1,0.2,0.3", "--frame=b=1,0,0,0,0,1,0")
    np.testing.assert_allclose(demo.position[0], NEUTRAL_LEFT_HAND, atol=1e-4)
    np.testing.assert_allclose(demo.gripper, np.linspace(0, 1, STEPS), atol=1e-8)
    np.testing.assert_equal(demo.frames["cup"][-1], [-0.1, 0.2, 0.3, *[np.nan] * 4])
    assert demo.frames["b"][0].tolist() == [1, 0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("column", ["width", "left_gripper", "gripper"])
def test_a_column_option_gives_a_joint_logs_gripper(imported, refused, tmp_path, column):
    rows = np.column_stack([[0, 0.1, 0.2], shoulder_motion()[::50], [0.07, 0.04, 0.01]])
    header = ",".join(["time", *joint_names("left"), column])
    np.savetxt(tmp_path / "a", rows, delimiter=",", header=header, comments="")
    demo = imported(tmp_path / "a", f"--column=gripper={column}:0.07..0.01")
    assert demo.gripper.tolist() == [0, 0.5, 1]
    assert imported(tmp_path / "a", "--column=gripper=").gripper is None
    assert "should run from 0, open" in refused(
        tmp_path / "a", "--column=gripper=left_w1", "--column=left_w1=left_w1"
    )


def test_an_unclear_arm_must_be_named(imported, refused, tmp_path):
    both = joint_recorder_file(tmp_path / "both", shoulder_motion(), shoulder_motion())
    still = joint_recorder_file(tmp_path / "still", [NEUTRAL] * 5, [NEUTRAL])
    assert "both arms move" in refused(both) and "neither" in refused(still)
    assert "right_s0" in imported(both, "--arm", "right").joints


def test_bad_files_and_options_write_nothing(refused, tmp_path):
    good = joint_recorder_file(tmp_path / "good", shoulder_motion(), [NEUTRAL])
    degrees = joint_recorder_file(tmp_path / "degrees", np.degrees(shoulder_motion()), [NEUTRAL])
    (tmp_path / "demo").write_text("t,a,b,c\n0,0,0,0")
    for words, message in [
        ([degrees], "line 2"),
        ([tmp_path / "demo"], "--column"),
        ([tmp_path / "absent.bag"], "No such file"),
        ([tmp_path], "not a bag"),
        (["--tip", 150], "metres"),
        (["--frame", "cup=500,0,0"], "metres"),
        (["--frame", "cup=1,2"], "NAME=X,Y,Z"),
        (["--frames", "cup"], "--frame"),
    ]:
        assert message in refused(good, *words)


def test_a_different_file_is_replaced_only_on_request(tphsmm, tmp_path):
    words = [
        "import",
        joint_recorder_file(tmp_path / "a", shoulder_motion(), [NEUTRAL]),
        "-o",
        tmp_path,
    ]
    assert tphsmm(*words) == tphsmm(*words)
    assert "--overwrite" in tphsmm(*words, "--tip", 0.1, code=2)["error"]


@pytest.mark.parametrize("form", ["ROS 1", "SQLITE3", "MCAP", "Humble", "bare .db3", "bare .mcap"])
def test_each_kind_of_bag(imported, tmp_path, form):
    bag = demonstration_bag(ros1=form == "ROS 1")
    bag.gripper(0, position=100.0)
    bag.gripper(60, gripping=1, position=55.0)
    path = bag.save(tmp_path / "run", "MCAP" if "MCAP" in form.upper() else "SQLITE3")
    if form == "Humble":
        strip_definitions(path)
    demo = imported(next(path.glob(f"*{form[5:]}")) if "bare" in form else path, "--tip", 0)
    np.testing.assert_allclose(demo.time, np.arange(STEPS) / 100)
    np.testing.assert_allclose(demo.position[0], NEUTRAL_LEFT_HAND, atol=1e-4)
    np.testing.assert_allclose(demo.joints["left_s0"], shoulder_motion()[:, 0])
    assert demo.gripper.tolist() == [0] * 60 + [1] * 60
    assert list(demo.frames) == ["left_bin", "plate"]
    np.testing.assert_allclose(demo.frames["left_bin"][:, :3], [[0.7, 0, 0.1]] * STEPS)
    plate = demo.frames["plate"]
    np.testing.assert_allclose(plate[:79], [[0.6, 0.2, 0, *QUARTER_TURN]] * 79, atol=1e-9)
    assert np.isnan(plate[82:]).all()


@pytest.mark.parametrize("ros1", [True, False])
def test_the_robots_own_tip_and_suction_are_used(imported, tmp_path, ros1):
    bag = demonstration_bag(ros1)
    for step in range(4):
        bag.tip(step, np.nan if step == 1 else step / 10)
        bag.gripper(step, state=f'{{"sucking": {str(step == 2).lower()}, "vacuum": false}}')
    demo = imported(bag.save(tmp_path / "run"))
    assert demo.position[:, 0].tolist() == [0, 0.2, 0.3] and demo.gripper.tolist() == [0, 1, 0]


def test_frames_are_chosen_by_name(imported, refused, tmp_path):
    path = demonstration_bag().save(tmp_path / "run")
    demo = imported(path, "--frames", "camera_link,cup", "--frame", "cup=0,0,0")
    assert list(demo.frames) == ["camera_link", "cup"]
    assert re.search("plat\\. It has: .*plate", refused(path, "--frames", "plat"))
    assert "--base-frame" in refused(path, "--base-frame", "base_link")


@pytest.mark.parametrize("form", ["ROS 1", "SQLITE3", "MCAP"])
def test_a_truncated_or_irrelevant_bag_is_refused(refused, tmp_path, form):
    storage, ros1 = form.replace("ROS 1", "SQLITE3"), form == "ROS 1"
    path = demonstration_bag(ros1).save(tmp_path / "cut", storage)
    file = path if ros1 else next(path.glob("cut*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert "cannot be read as a bag" in refused(path)
    other = Bag(ros1)
    other.joints(0, {"shoulder_pan_joint": 0.0})
    assert "no usable state" in refused(other.save(tmp_path / "other", storage))


@pytest.mark.parametrize("robot_skew", [0, -3600])
def test_a_hand_cameras_delayed_detections_give_a_fixed_frame(imported, tmp_path, robot_skew):
    bag = Bag(ros1=True)
    for step in range(STEPS):
        stamp = 1_797_000_000 * 10**9 + step * 10**7
        bag.tip(step, step / 200)
        pose = [step / 200, 0, 0.3, 0, 0, 0, 1]
        bag.tf(step, "base", "left_hand_camera", pose, stamp=stamp + robot_skew * 10**9)
        if step % 7 == 0:
            seen = [0.6 - step / 200, 0, -0.3, 0, 0, 0, 1]
            bag.tf(step + 20, "left_hand_camera", "cup", seen, stamp=stamp)
    cup = imported(bag.save(tmp_path / "run")).frames["cup"]
    np.testing.assert_allclose(cup[:, :3], [[0.6, 0, 0]] * STEPS, atol=1e-5)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_without_a_storage_identifier_and_a_lone_compressed_file(imported, tmp_path, storage):
    path = demonstration_bag().save(tmp_path / "run", storage)
    expected = imported(path).position
    metadata, file = path / "metadata.yaml", next(path.glob("run*"))
    metadata.write_text(re.sub("(storage_identifier:).*", r'\1 ""', metadata.read_text()))
    packed = tmp_path / f"lone{file.suffix}.zstd"
    packed.write_bytes(zstd.compress(file.read_bytes()))
    for form in (path, packed):
        np.testing.assert_equal(imported(form).position, expected)
    assert (tmp_path / "out/lone.csv").exists()


def test_an_active_bag_is_read_once_it_has_its_index(imported, refused, tmp_path):
    path = demonstration_bag(ros1=True).save(tmp_path / "run").rename(tmp_path / "run.bag.active")
    assert len(imported(path).time) == STEPS
    content = path.read_bytes()
    at = content.index(b"index_pos=") + 10
    path.write_bytes(content[:at] + bytes(8) + content[at + 8 :])
    assert f"rosbag reindex {path}" in refused(path)


@pytest.mark.parametrize("ros1", [True, False])
def test_learn_names_a_bag_and_its_advice_works(tphsmm, tmp_path, monkeypatch, ros1):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bags").mkdir()
    path = demonstration_bag(ros1).save(tmp_path / "bags/my run")
    for given in (path, path.parent):
        error = tphsmm("learn", given, "-o", "model.npz", code=2)["error"]
        assert tphsmm(*shlex.split(error.partition("with: tphsmm")[2]))["files"]


def test_an_export_is_converted_without_a_robot_in_it(imported, tmp_path):
    path = tmp_path / "export.txt"
    path.write_text("n a b c w\n0 600 0 0 80\n1 610 0 0 30\n")
    words = ["--column=t=n:10Hz", "--column=x,y,z=a,b,c:mm", "--column=gripper=w:80..30"]
    demo = imported(path, *words, "--frame", "cup=0.6,0,0")
    assert (demo.time[1], demo.position[1, 0], demo.gripper[1]) == (0.1, 0.61, 1)
    assert demo.frames["cup"][1, 0] == 0.6


def test_the_importers_read_another_robot(tmp_path):
    arm = ArmSignals(("Pan", "Lift"), finger_joint=GripperSignal("knuckle", 0, 0.8))
    robot, bag = RobotSignals({"arm": arm}, "base_link|tool0"), Bag(ros1=False)
    for step in range(2):
        bag.joints(step, {"Pan": step, "Lift": 2.0, "knuckle": 0.8 * step}, "/ur/joint_states")
        for frame in ("tool0", "left_hand"):
            bag.tf(step, "base_link", frame, [0.5, 0, 0, 0, 0, 0, 1])
    (tmp_path / "a.csv").write_text("t,lift,joint:Pan,gripper\n0,2,0,0\n0.01,2,1,1")
    from_bag = read_bag(bag.save(tmp_path / "run"), robot, None, "base_link")
    assert list(from_bag.frames) == ["left_hand"]
    table = open_joint_table(tmp_path / "a.csv", robot, {})
    for log in (from_bag, read_joint_table(table, robot, {})):
        assert log.joints["arm"].values.tolist() == [[0, 2], [1, 2]]
        assert (log.grippers | log.fingers)["arm"].values.tolist() == [[0], [1]]


def test_a_demonstration_with_joint_angles_is_imported_whole(imported, tmp_path):
    time = np.arange(STEPS) / 100
    original = Demonstration(
        time,
        position=np.outer(time, [0.1, 0.2, 0.3]),
        gripper=1.0 * (time > 0.5),
        frames={"cup": np.tile([0.6, 0.1, 0, *QUARTER_TURN], (STEPS, 1))},
        joints=dict(zip(joint_names("left"), shoulder_motion().T, strict=True)),
    )
    write_demonstration(tmp_path / "ours.csv", original)
    demo = imported(tmp_path / "ours.csv")
    np.testing.assert_allclose(demo.position, original.position, atol=1e-6)
    np.testing.assert_allclose(demo.gripper, original.gripper)
    np.testing.assert_allclose(demo.frames["cup"], original.frames["cup"], atol=1e-6)
    assert demo.joints.keys() == original.joints.keys()
