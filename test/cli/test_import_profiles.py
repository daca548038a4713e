"""`tphsmm import --profile`: the bags and joint files of ros2_control robots."""

import numpy as np
import pytest
from bags import Bag
from scipy.spatial.transform import Rotation

from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.robots.profile import load_profile

STEPS = 20
TIME = np.arange(STEPS) / 100
CLOSURE = np.clip(np.arange(STEPS) / 4 - 2, 0, 1)
AXES = np.eye(3)[[2, 1, 1, 0, 1, 2, 0]]
LINK = [0.02, 0.01, 0.15]


class Arm:
    """A made-up serial arm under a profile's names, with forward kinematics of its own."""

    def __init__(self, name, prefix=None, length=1.0):
        self.profile = profile = load_profile(name)
        self.prefix = profile.prefix if prefix is None else prefix
        self.joints = list(map(self.named, profile.arms[0].joints))
        self.base, self.finger = self.named(profile.base_frame), self.named(profile.gripper.joint)
        self.flange, self.offset = (
            self.named(profile.arms[0].flange_links[0]),
            np.multiply(LINK, length),
        )
        # The first joint passes through half a turn.
        self.angles = np.linspace(0.1, 0.6, len(self.joints)) + TIME[:, None] * 2
        self.angles[:, 0] += 2.85
        self.fingers = profile.gripper.open + CLOSURE * (
            profile.gripper.closed - profile.gripper.open
        )

    def named(self, name):
        return self.prefix + name.removeprefix(self.profile.prefix)

    def urdf(self, first="revolute"):
        links = [self.base, *(f"{joint}_child" for joint in self.joints[:-1]), self.flange]
        mesh = (
            '<collision><geometry><mesh filename="package://absent/a.stl"/></geometry></collision>'
        )
        parts = [f'<link name="{link}">{mesh}</link>' for link in links]
        parts += [
            f'<joint name="{joint}" type="{"revolute" if n else first}"><parent link="{links[n]}"/>'
            f'<child link="{links[n + 1]}"/><origin xyz="{" ".join(map(str, self.offset))}"/>'
            f'<axis xyz="{" ".join(map(str, AXES[n]))}"/>'
            '<limit lower="-6" upper="6" effort="1" velocity="1"/></joint>'
            for n, joint in enumerate(self.joints)
        ]
        return f'<robot name="arm">{"".join(parts)}</robot>'

    def flanges(self):
        position, rotation = np.zeros((STEPS, 3)), Rotation.identity(STEPS)
        for axis, angles in zip(AXES, self.angles.T, strict=False):
            position = position + rotation.apply(self.offset)
            rotation = rotation * Rotation.from_rotvec(np.outer(angles, axis))
        return position, rotation

    def states(self, wrapped=False):
        angles = np.angle(np.exp(1j * self.angles)) if wrapped else self.angles
        return [dict(zip(self.joints, row, strict=True)) for row in angles]

    def record(self, bag=None, namespace="", urdf=None, wrapped=False):
        bag, topics = bag or Bag(ros1=False), self.profile.topics
        if urdf := self.urdf() if urdf is None else urdf:
            bag.add(0, f"{namespace}/robot_description", bag.new("String", urdf))
        finger_topic = topics.get("gripper_states", topics["joint_states"])
        for step, state in enumerate(self.states(wrapped)):
            bag.joints(step, {self.finger: self.fingers[step]}, f"{namespace}/{finger_topic}")
            bag.joints(step, state, f"{namespace}/{topics['joint_states']}")
        return bag

    def check(self, demo, tip=None):
        position, rotation = self.flanges()
        position += rotation.apply([0, 0, self.profile.tip_length if tip is None else tip])
        rotation = rotation * Rotation.from_euler("z", self.profile.tool_yaw)
        np.testing.assert_allclose(demo.time, TIME, atol=1e-9)
        np.testing.assert_allclose(demo.position, position, atol=1e-7)
        assert (Rotation.from_quat(demo.orientation) * rotation.inv()).magnitude().max() < 1e-7
        assert set(demo.joints) == set(self.joints)
        np.testing.assert_allclose(np.transpose([*map(demo.joints.get, self.joints)]), self.angles)
        np.testing.assert_allclose(demo.gripper, CLOSURE, atol=1e-8)


@pytest.mark.parametrize(("prefix", "namespace"), [(None, ""), ("Cell2_", "/cell")])
@pytest.mark.parametrize("name", ["ur", "franka", "kinova", "xarm"])
def test_each_makers_bag(imported, tmp_path, name, prefix, namespace):
    arm = Arm(name, prefix)
    bag = arm.record(Bag(ros1=prefix is None), namespace, wrapped=name == "kinova")
    bag.tf(0, arm.base, f"{arm.joints[0]}_child", [0, 0, 0.1, 0, 0, 0, 1])
    bag.tf(0, arm.base, "cup", [0.5, 0, 0, 0, 0, 0, 1], "/tf_static")
    if arm.profile.topics["joint_states"] != "joint_states":
        bag.joints(12, dict.fromkeys(arm.joints, 0.0), f"{namespace}/joint_states")  # a stale copy
    demo = imported(bag.save(tmp_path / "run"), "--profile", name)
    arm.check(demo)
    assert list(demo.frames) == ["cup"] and demo.frames["cup"][-1, 0] == 0.5


def test_a_joint_that_the_urdf_calls_continuous_is_unwrapped(imported, tmp_path):
    arm = Arm("ur")
    bag = arm.record(urdf=arm.urdf("continuous"), wrapped=True)
    arm.check(imported(bag.save(tmp_path / "run", "MCAP"), "--profile=ur", "--tip=0.3"), tip=0.3)


def test_the_geometry_is_the_options_or_the_bags_or_the_profiles(imported, refused, tmp_path):
    short, long = Arm("ur"), Arm("ur", length=2)
    (tmp_path / "long.urdf").write_text(long.urdf())
    (tmp_path / "mine.yaml").write_text("extends: ur\ndescription: long.urdf\n")
    described, bare = (
        short.record().save(tmp_path / "a"),
        short.record(urdf="").save(tmp_path / "b"),
    )
    long.check(imported(described, "--profile=ur", "--description", tmp_path / "long.urdf"))
    short.check(imported(described, "--profile", tmp_path / "mine.yaml"))
    long.check(imported(bare, "--profile", tmp_path / "mine.yaml"))
    assert "--description" in refused(bare, "--profile=ur")
    assert "no URDF" in refused(
        short.record(urdf=short.urdf()[:-9]).save(tmp_path / "c"), "--profile=ur"
    )
    assert "--profile" in refused(described) and "--profile" in refused(described, "--profile=xarm")


def test_without_a_urdf_the_tip_comes_from_tf(imported, tmp_path):
    arm = Arm("ur")
    bag, (position, rotation) = arm.record(urdf=""), arm.flanges()
    bag.tf(0, "wrist_3_link", "tool0", [0, 0, 0, 0, 0, 0, 1], "/tf_static")
    for step, pose in enumerate(np.column_stack([position, rotation.as_quat()])):
        bag.tf(step, "base_link", "wrist_3_link", pose, stamp=1_797_000_000 * 10**9 + step * 10**7)
    demo = imported(bag.save(tmp_path / "run"), "--profile=ur")
    arm.check(demo)
    assert not demo.frames


@pytest.mark.parametrize(
    ("prefixes", "namespaces", "choice"),
    [
        (("a_", "b_"), ("", ""), "prefix: a_"),
        (("", ""), ("/a", "/b"), "topics: {joint_states: /a/joint_states}"),
    ],
)
def test_of_two_arms_a_profile_chooses_one(
    imported, refused, tmp_path, prefixes, namespaces, choice
):
    first, second = Arm("ur", prefixes[0]), Arm("ur", prefixes[1], length=2)
    second.angles, second.fingers = -second.angles, second.fingers[::-1]
    bag = first.record(namespace=namespaces[0])
    path = second.record(bag, namespaces[1], None if namespaces[1] else "").save(tmp_path / "run")
    assert f"`{choice}`" in refused(path, "--profile=ur")
    (tmp_path / "mine.yaml").write_text(f"extends: ur\n{choice}\n")
    first.check(imported(path, "--profile", tmp_path / "mine.yaml"))


@pytest.mark.parametrize(
    ("name", "travel", "closed"), [("ur", 0.3, 1), ("franka", 0.3, 1), ("ur", 0.01, 0.01)]
)
def test_fingers_that_stop_on_an_object_count_as_closed(imported, tmp_path, name, travel, closed):
    arm = Arm(name)
    arm.fingers = arm.fingers[0] + travel * (arm.fingers - arm.fingers[0])
    demo = imported(arm.record().save(tmp_path / "run"), "--profile", name)
    np.testing.assert_allclose(demo.gripper, closed * CLOSURE, atol=1e-8)


def by_column(arm, heading="{}", scale=1):
    names = [arm.finger, *arm.joints[::-1]]
    angles = np.transpose([[*state.values()] for state in arm.states(wrapped=True)])[::-1]
    return [
        ["time", *map(heading.format, names)],
        *zip(TIME, arm.fingers * scale, *angles * scale, strict=True),
    ]


def by_message(arm, ros1):
    """The gripper's messages come between the arm's, whose joints change their order."""
    rows = [["%time", "field.header.seq", "field.name0", "field.position0"]] * ros1
    for step, state in enumerate(arm.states(wrapped=True)):
        stamp = [1_797_000_000 * 10**9 + step * 10**7, 1] if ros1 else [8, step * 10**7, ""]
        for joints in ({arm.finger: arm.fingers[step]}, state):
            names = list(np.random.default_rng(step).permutation(list(joints)))
            rows.append([*stamp, *names, *map(joints.get, names), *["nan"] * len(names)])
    return rows


def by_topic(arm):
    header, *rows = by_column(arm, "/joint_states/{}/position")
    blank = [""] * len(arm.joints)
    return [header, *(part for t, f, *q in rows for part in ([t, f, *blank], [t, "", *q]))]


TABLES = {
    "by name": by_column,
    "in capitals": lambda arm: [[*map(str.upper, by_column(arm)[0])], *by_column(arm)[1:]],
    "with a suffix, in degrees": lambda arm: by_column(arm, "{}_pos [deg]", 180 / np.pi),
    "as ours": lambda arm: by_column(arm, "joint:{}"),
    "in words": lambda arm: by_column(arm, "/joint states/{} position"),
    "PlotJuggler": by_topic,
    "rostopic": lambda arm: by_message(arm, ros1=True),
    "ros2 echo": lambda arm: by_message(arm, ros1=False),
}


def saved(folder, arm, rows):
    (folder / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (folder / "a.urdf").write_text(arm.urdf())
    return folder / "a.csv", "--profile", arm.profile.robot, "--description", folder / "a.urdf"


@pytest.mark.parametrize("prefix", ["", "left_"])
@pytest.mark.parametrize("layout", TABLES)
def test_each_layout_of_joint_file(imported, tmp_path, layout, prefix):
    arm = Arm("kinova", prefix)
    arm.check(imported(*saved(tmp_path, arm, TABLES[layout](arm))))


def test_a_column_option_names_all_the_joints(imported, refused, tmp_path):
    arm = Arm("ur")
    rows = np.column_stack([TIME, np.degrees(arm.angles), 80 - 50 * CLOSURE])
    words = *saved(tmp_path, arm, [[*"tabcdefw"], *rows]), "--column=gripper=w:80..30"
    arm.check(imported(*words, "--column=joints=a,b,c,d,e,f:deg"))
    assert "degrees" in refused(*words, "--column=joints=a,b,c,d,e,f")


def test_a_files_own_tip_wins_over_its_joints_unless_it_is_dropped(imported, tmp_path):
    arm = Arm("kinova")
    header, *rows = by_column(arm)
    words = saved(tmp_path, arm, [[*header, *"xyz"], *([*row, 1, 2, 3] for row in rows)])
    assert imported(*words).position[0].tolist() == [1, 2, 3]
    arm.check(imported(*words, "--column=pose="))


@pytest.mark.parametrize("cell", ["", "n/a", "inf", "#DIV/0!", "error"])
@pytest.mark.parametrize("column", [4, 10])
def test_a_bad_cell_never_shifts_a_joint_states_positions(tphsmm, tmp_path, caplog, cell, column):
    arm = Arm("kinova")
    rows = by_message(arm, ros1=False)
    rows[5][column] = cell
    words = ["import", *saved(tmp_path, arm, rows), "-o", tmp_path / "out"]
    # A missing value, or another joint's name, leaves the rest of the row in place.
    if (column, cell) in [(10, ""), (10, "n/a"), (4, "error")]:
        joints = read_demonstration(tphsmm(*words)["files"][0]["file"]).joints
        assert np.abs(np.transpose([*map(joints.get, arm.joints)]) - arm.angles).max() < 0.021
        assert "1 rows lack a joint" in caplog.text
    else:
        assert "line 6" in tphsmm(*words, code=2)["error"]


def test_a_bad_joint_file_is_refused_with_its_cause(refused, tmp_path):
    arm = Arm("kinova")
    rows = by_column(arm)
    assert "--description" in refused(*saved(tmp_path, arm, rows)[:3])
    assert "--profile" in refused(tmp_path / "a.csv")
    assert "nothing for joint_1" in refused(*saved(tmp_path, arm, [row[:-1] for row in rows]))
    cut = [*by_message(arm, ros1=False)[:-1], [8, 0, "", *arm.joints, 0.1]]
    assert "line 40: 7 joint names are followed by 1 values" in refused(*saved(tmp_path, arm, cut))
