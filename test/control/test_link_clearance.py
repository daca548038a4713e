"""Every link keeps clear, on any arm that a URDF describes."""

import re
from pathlib import Path

import mujoco
import numpy as np
import pinocchio as pin
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, MARK, PLATE, START, Rig, SceneRig, assert_placed
from scipy.spatial.transform import Rotation
from skills import learned

from tphsmm_ros import control
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.link_distances import LinkDistances
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.kinematics.urdf import arm_from_urdf
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import HandShape, KeepOut, Workspace
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.arm import arm_model, arm_model_from, joint_names
from tphsmm_ros.sim.robots.baxter.description import urdf_path

ROBOTS = urdf_path().parents[2]
NEARER = np.array([-0.2, -0.25, 0, 0, 0, 0, 0])
OTHERS = {
    "ur5": (
        "ur_description/urdf/ur5_robot.urdf",
        "base_link",
        "tool0",
        (0.3, -1.5, 1.5, -1.6, -1.57, 0),
    ),
    "panda": (
        "panda_description/urdf/panda.urdf",
        "panda_link0",
        "panda_hand",
        (0, -0.3, 0, -2, 0, 1.8, 0.8),
    ),
}


def test_continuous_joints_have_no_limits():
    file = ROBOTS / "kinova_description/robots/kinova.urdf"
    hand = "j2s6s200_end_effector"
    arm = arm_from_urdf(file.read_text(), "base", hand, np.full(6, 3.0), file.name, ROBOTS.parents)
    assert np.isinf(arm.upper).tolist() == [True, False, False, True, False, True]
    assert (np.isneginf(arm.lower) == np.isposinf(arm.upper)).all()


def other_arm(name):
    file, base, hand, rest = OTHERS[name]
    return arm_from_urdf(
        (ROBOTS / file).read_text(), base, hand, np.array(rest), file, ROBOTS.parents
    )


def on_another_arm(name, keep_outs=(), **more_frames):
    frames = {key: pose + NEARER for key, pose in FRAMES.items()} | more_frames
    rig = SceneRig(START + NEARER, frames, arm=other_arm(name), tip=0.1, keep_outs=keep_outs)
    rig.start(learned(tasks.pick_and_place, (-0.2, 0.0, 0.0)))
    return rig


def links_of(arm, keep_outs=(), tip=0.15):
    clearance = Clearance(Workspace(tuple(keep_outs)), tip)
    clearance.place({})
    return LinkDistances(Kinematics(arm, tip), clearance, HandShape())


def least_distance(arm, keep_out, postures):
    """The least distance from the arm's cylinders to a box, as MuJoCo computes it."""
    spec = mujoco.MjSpec()
    box, cylinder = mujoco.mjtGeom.mjGEOM_BOX, mujoco.mjtGeom.mjGEOM_CYLINDER
    spec.worldbody.add_geom(type=box, size=np.divide(keep_out.size, 2), pos=keep_out.center)
    for shape in arm.shapes:
        size = shape.geometry.radius, shape.geometry.halfLength, 0
        spec.worldbody.add_body(mocap=True).add_geom(type=cylinder, size=size)
    model = spec.compile()
    data, kinematics, least = mujoco.MjData(model), Kinematics(arm, 0.0), np.inf
    for joints in postures:
        frames = kinematics.joint_frames(joints)
        placed = np.array([frames[shape.joint] @ shape.placement for shape in arm.shapes])
        data.mocap_pos[:] = placed[:, :3, 3]
        data.mocap_quat[:] = np.roll(Rotation.from_matrix(placed[:, :3, :3]).as_quat(), 1, axis=1)
        mujoco.mj_kinematics(model, data)
        parts = range(1, model.ngeom)
        least = min(least, *(mujoco.mj_geomDistance(model, data, 0, i, 1.0, None) for i in parts))
    return least


@pytest.mark.parametrize("side", ["left", "right"])
def test_our_description_has_the_joints_of_rethinks(side):
    ours = arm_model(side)
    theirs = arm_model_from(side, urdf_path().read_text(), "theirs", ROBOTS.parents)
    for field in ("origins", "lower", "upper", "max_speed"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-5)


@pytest.mark.parametrize("name", OTHERS)
def test_any_arm_has_the_kinematics_that_pinocchio_reads(name):
    arm, (file, base, hand, _) = other_arm(name), OTHERS[name]
    model = pin.buildModelFromUrdf(str(ROBOTS / file))
    data = model.createData()
    for joints in np.random.default_rng(0).uniform(arm.lower, arm.upper, (10, len(arm.rest))):
        pin.framesForwardKinematics(model, data, np.r_[joints, np.zeros(model.nq - len(joints))])
        start, end = (data.oMf[model.getFrameId(link, pin.BODY)] for link in (base, hand))
        found = pin.XYZQUATToSE3(Kinematics(arm, 0.0).forward(joints))
        np.testing.assert_allclose(found.homogeneous, start.actInv(end).homogeneous, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("<robot", "no usable URDF"),
        ('<robot name="r"><link name="base"/></robot>', "no link 'left_hand'"),
        (
            '<robot name="r"><link name="base"><collision><geometry><mesh filename="package://a/b.stl"/>'
            "</geometry></collision></link></robot>",
            "mesh cannot be read",
        ),
    ],
)
def test_a_faulty_description_is_refused_by_name(text, named):
    with pytest.raises(InputError, match=named):
        arm_model_from("left", text, "robot.urdf")


def test_link_distances_are_mujocos_and_their_gradients_central_differences():
    arm, rng, checked = arm_model("left"), np.random.default_rng(0), 0
    lamp = KeepOut("lamp", size=(0.1, 0.15, 0.3), center=(0.5, 0.65, 0.45), margin=0.2)
    links = links_of(arm, [lamp])
    for joints in arm.rest + rng.normal(0, 0.5, (40, 7)):
        near = links.proximity(joints, False, 0)
        pairs = [index for index, name in enumerate(near.names) if "lamp" in name]
        if pairs and near.distances.min() > 0.005:
            checked += 1
            truth = least_distance(arm, lamp, [joints])
            assert near.distances[pairs].min() == pytest.approx(truth, abs=1e-3)
            step = 1e-3 * rng.normal(size=7)
            ahead, behind = (links.proximity(joints + sign * step, False, 0) for sign in (1, -1))
            if ahead.names == behind.names == near.names:
                change = (ahead.distances - behind.distances) / 2
                np.testing.assert_allclose(near.gradients @ step, change, atol=1e-4)
    assert checked > 10


def at_the_elbow(skill, fraction, size=0.08):
    """A lamp in the way of the elbow at a fraction of the task, and the commands without it."""
    unaware = Rig(START, FRAMES)
    unaware.start(skill)
    unaware.run(lambda: unaware.status.progress > fraction)
    elbow = unaware.kinematics.joint_frames(unaware.joints)[3, :3, 3]
    shoulder, wrist = unaware.kinematics.joint_frames(unaware.joints)[[1, 5], :3, 3]
    aside = np.cross(elbow - shoulder, wrist - shoulder)
    center = elbow + 0.08 * aside / np.linalg.norm(aside) * np.sign(aside[1])
    return KeepOut("lamp", size=(size,) * 3, center=tuple(center)), unaware.commands


@pytest.mark.parametrize("fraction", [0.25, 0.35])
def test_the_elbow_goes_round_a_lamp(skill, fraction):
    lamp, unaware = at_the_elbow(skill, fraction)
    rig = Rig(START, FRAMES, [lamp])
    assert rig.start(skill).reason is Reason.NONE, rig.status.message
    assert_placed(rig)
    arm = arm_model("left")
    assert least_distance(arm, lamp, unaware[::10]) < 0
    assert least_distance(arm, lamp, rig.commands[::10]) > lamp.margin / 2


def test_the_elbow_gives_way_to_what_comes_near_in_mid_motion(skill):
    lamp, _ = at_the_elbow(skill, 0.25)
    moving = KeepOut("lamp", frame="lamp", size=lamp.size)
    rig = Rig(START, {**FRAMES, "lamp": tasks.pose(np.array([0.5, 1.5, 0.5]))}, [moving])
    rig.start(skill)
    rig.frames["lamp"] = tasks.pose(np.array(lamp.center))
    assert_placed(rig)
    assert least_distance(arm_model("left"), lamp, rig.commands[::10]) > lamp.margin / 2


@pytest.mark.parametrize("known_at_the_start", [True, False])
def test_an_arm_that_cannot_keep_clear_halts_and_names_link_and_obstacle(known_at_the_start):
    unaware = on_another_arm("ur5")
    unaware.run(lambda: unaware.closed)
    elbow = unaware.kinematics.joint_frames(unaware.joints)[2, :3, 3]
    lamp = KeepOut("lamp", frame="lamp", size=(0.03,) * 3)
    place = tasks.pose(elbow + [0, 0.12, 0])
    first_seen = place + np.eye(7)[2] * (0 if known_at_the_start else 1)
    rig = on_another_arm("ur5", [lamp], lamp=first_seen)
    rig.frames["lamp"] = place
    assert rig.run().reason is Reason.KEEP_OUT and not rig.closed
    assert re.search(r"'\w+_link' and keep-out 'lamp'", rig.status.message), rig.status.message
    assert bool(rig.commands) != known_at_the_start
    obstacles = KeepOut(size=lamp.size, center=tuple(place[:3]))
    links = links_of(rig.kinematics.chain, [obstacles])
    assert links.proximity(rig.joints, False, 0).distances.min(initial=1) > lamp.margin / 2


def test_the_other_arm_counts_where_it_stands_now(skill):
    rig = Rig(START, FRAMES)
    over_the_mark = Kinematics(arm_model("right"), 0.0).solve(
        np.r_[MARK + [0, 0, 0.1], START[3:]], arm_model("right").rest
    )
    for posture, reason in ((over_the_mark, Reason.KEEP_OUT), (np.zeros(7), Reason.NONE)):
        rig.reports["other_joints"] = dict(zip(joint_names("right"), posture, strict=True))
        assert rig.start(skill, dry_run=True).reason is reason
        assert ("the robot's 'right_" in rig.status.message) == (reason is Reason.KEEP_OUT)


def test_the_torso_and_the_head_count():
    kinematics, links = Kinematics(arm_model("left"), 0.15), links_of(arm_model("left"))
    for height, part in ((0.35, "torso"), (0.78, "head")):
        facing_the_robot = np.array([0.12, 0.0, height, 0, -(0.5**0.5), 0, 0.5**0.5])
        seeds = np.random.default_rng(0).uniform(kinematics.lower, kinematics.upper, (40, 7))
        found = (kinematics.solve(facing_the_robot, seed) for seed in seeds)
        near = links.proximity(next(joints for joints in found if joints is not None), False, 0)
        assert near.distances.min() < 0 and f"'tool' and the robot's '{part}'" in near.names


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_other_arms_do_the_task_round_a_keep_out_and_after_a_push(name):
    rig = on_another_arm(name, [KeepOut("post", size=(0.05, 0.05, 0.5), center=(0.5, -0.12, 0.0))])
    assert rig.status.reason is Reason.NONE, rig.status.message
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.move_by_hand([-0.03, 0, 0.05])
    assert_placed(rig, PLATE + NEARER[:3], MARK + NEARER[:3])
    assert Phase.YIELDING in {status.phase for status in rig.statuses}


def test_control_knows_no_baxter():
    for path in Path(control.__file__).parent.rglob("*.py"):
        assert not re.search("baxter|left_[sew][012]", path.read_text(), re.IGNORECASE), path
