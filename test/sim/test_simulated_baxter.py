"""The simulated Baxter's behaviour and faults, as a controller meets them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pinocchio as pin
import pytest
from scipy.spatial.transform import Rotation
from sim_moves import grasp, move_tip, run, work_gripper

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import Command
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.arm import arm_model
from tphsmm_ros.sim.choices import TIP_LENGTH
from tphsmm_ros.sim.faults import FAULTS, inject
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter, SimulatedBaxterGz
from tphsmm_ros.sim.robots.baxter.description import urdf_path
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.world import STEP

SHOULDER = np.eye(7)[0]


@pytest.mark.parametrize("lag", [0.1, 0.25, 0.4])
def test_the_arm_trails_a_steady_motion_by_its_lag(robot, lag):
    robot.reset(robot.situation, lag)
    start = robot.arm_joints
    for step in range(250):
        command = start - 0.3 * step * STEP * SHOULDER
        run(robot, STEP, command)
    assert (robot.joints[0] - command[0]) / 0.3 == pytest.approx(lag, abs=0.015)


@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_the_speed_ratio_caps_a_joint(robot, ratio):
    robot.set_speed_ratio(ratio)
    goal = robot.arm_joints - 1.5 * SHOULDER
    run(robot, 0.7, goal)
    before = robot.joints[0]
    run(robot, 1.0, goal)
    assert before - robot.joints[0] == pytest.approx(2.0 * ratio, rel=0.02)


@pytest.mark.parametrize(("times_out", "travel"), [(True, (0.03, 0.13)), (False, (0.79, 0.81))])
def test_a_last_command_lapses_only_with_a_timeout(robot, times_out, travel):
    inject(robot, "no_timeout", not times_out)
    start = robot.arm_joints
    robot.send(Command(start + 0.8 * SHOULDER))
    run(robot, 4.0)
    assert travel[0] < robot.joints[0] - start[0] < travel[1]


@pytest.mark.parametrize("arm", ["left", "right"])
def test_an_exact_arm_is_the_urdfs(arm):
    model = pin.buildModelFromUrdf(str(urdf_path()))
    data, angles = model.createData(), pin.neutral(model)
    with SimulatedBaxterGz(arm=arm, tip_length=0.1577) as robot:
        robot.reset(robot.random_situation(np.random.default_rng(0)))
        for name, angle in zip(arm_model(arm).joint_names, robot.joints, strict=False):
            angles[model.joints[model.getJointId(name)].idx_q] = angle
        pin.framesForwardKinematics(model, data, angles)
        tip = data.oMf[model.getFrameId(f"{arm}_gripper")].translation
        assert robot.truth().tip[:3] == pytest.approx(tip, abs=1e-5)


def test_the_reported_tip_follows_the_true_geometry_and_not_the_nominal():
    nominal, misses = Kinematics(arm_model("left"), TIP_LENGTH), []
    for seed in range(12):
        with SimulatedBaxter(seed=seed) as robot:
            state, truth = robot.state(), robot.truth().tip[:3]
        steps = state.joints * 16384 / (2 * np.pi)
        assert steps == pytest.approx(np.rint(steps))
        assert np.linalg.norm(state.tip[:3] - truth) < 0.0004
        misses.append(np.linalg.norm(nominal.forward(state.joints)[:3] - truth))
    assert 0.004 < np.median(misses) < 0.006 and max(misses) < 0.008


def test_frames_come_at_30_hz_with_noise_and_vanish_under_the_hand(robot):
    seen = {}
    for _ in range(1000):
        robot.step()
        seen[robot.observations()["plate"].time] = robot.observations()["plate"].pose
    poses, truth = np.array(list(seen.values())), robot.truth().poses["plate"]
    turns = (Rotation.from_quat(poses[:, 3:]) * Rotation.from_quat(truth[3:]).inv()).as_rotvec()
    assert len(seen) == pytest.approx(300, abs=2)
    assert np.std(poses[:, :3] - truth[:3]) == pytest.approx(0.002, rel=0.1)
    assert np.degrees(np.std(turns)) == pytest.approx(1.0, rel=0.1)
    for height, covered in ((0.2, False), (0.1, True)):
        move_tip(robot, truth[:3] + (0, 0, height))
        run(robot, 0.5)
        ages = {name: robot.time - last.time for name, last in robot.observations().items()}
        assert (ages["plate"] > 0.4) == covered and ages["obstacle"] < 0.05


def test_the_same_seed_gives_the_same_run():
    def taught(seed):
        with SimulatedBaxter(arm="right", seed=seed) as robot:
            demo = teach(robot, robot.situation, np.random.default_rng(0))
            assert robot.verdict().success
        return np.hstack([demo.position, demo.frames["obstacle"]])

    np.testing.assert_array_equal(taught(3), taught(3))


@pytest.mark.parametrize("fault", ["stuck", "disable", "estop", "collision", "cuff"])
def test_these_faults_keep_the_arm_still_until_a_reset(robot, fault):
    for injected in (True, False):
        robot.reset(robot.situation)
        if injected:
            inject(robot, fault)
        start = robot.arm_joints
        run(robot, 1.0, start + 0.3 * SHOULDER)
        state = robot.state()
        assert (abs(robot.joints[0] - start[0]) < 0.001) == injected
        assert state.enabled != (injected and fault in ("disable", "estop"))
        assert (state.stopped, state.collision, state.cuff) == tuple(
            injected and fault == name for name in ("estop", "collision", "cuff")
        )


def test_an_emergency_stop_needs_release_reset_and_enabling_in_turn(robot):
    motors = robot.motors
    inject(robot, "estop")
    for step in (motors.reset_stop, lambda: inject(robot, "estop", 0)):
        step()
        motors.enable(True)
        assert motors.stopped and not motors.enabled
    motors.reset_stop()
    assert not motors.stopped and not motors.enabled
    motors.enable(True)
    assert motors.enabled


def test_faults_of_the_reports(robot):
    inject(robot, "silence", 1.0)
    inject(robot, "shift_frames", 1.5)
    inject(robot, "frames_once")
    began = robot.time
    run(robot, 0.9)
    assert robot.state().time == began
    plate = robot.observations()["plate"]
    assert began < plate.time < began + 0.05
    assert plate.pose[0] - robot.truth().poses["plate"][0] == pytest.approx(1.5, abs=0.01)
    run(robot, 0.2)
    assert robot.state().time == robot.time


def test_a_gripper_that_drops_commands_keeps_an_old_acknowledgement(robot):
    work_gripper(robot, close=False)
    old = robot.gripper.report(robot.time)
    inject(robot, "old_acknowledgement")
    robot.send(Command(close_gripper=True))
    run(robot, 3.0)
    assert not robot.state().gripper.settled
    assert robot.gripper.report(robot.time) == old and old.command == "release"


def test_an_unsure_gripper_holds_without_saying_so(robot):
    inject(robot, "gripping_unknown")
    assert grasp(robot).holding is None
    assert robot.truth().held and robot.gripper.report(robot.time).gripping == 2


def test_an_uncalibrated_gripper_ignores_moves_until_it_is_calibrated():
    with SimulatedBaxter(gripper="electric") as robot:
        inject(robot, "uncalibrated")
        assert "not calibrated" in work_gripper(robot, close=True).fault
        assert robot.gripper_client.closure() == 0
        robot.gripper_client.calibrate()
        run(robot, 3.0)
        state = work_gripper(robot, close=True)
        assert not state.fault and state.holding is False
        assert robot.gripper_client.closure() == 1 and robot.gripper.report(robot.time).missed == 1


@pytest.mark.parametrize("gripper", ["suction", "electric"])
def test_malformed_gripper_arguments_are_survived(gripper):
    texts = ["", "{", "[1]", '{"position": "x"}', '{"position": NaN}', json.dumps({"a": 10**400})]
    with SimulatedBaxter(gripper=gripper) as robot:
        for sequence, text in enumerate(texts):
            message = SimpleNamespace(id=0, command="go", args=text, sender="me", sequence=sequence)
            robot.gripper.command(robot.time, message)
            run(robot, 0.15)
            assert robot.gripper.report(robot.time).command_sequence == sequence
        assert np.isfinite(robot.joints).all()


def test_every_fault_is_documented():
    page = (Path(__file__).parents[2] / "docs/simulators.md").read_text()
    assert [name for name in FAULTS | SimulatedBaxter.robot_faults if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("gremlins", 1, "silence"),
        ("clock_skew", np.nan, "within"),
        ("slide_plate", 1, "at most"),
        ("uncalibrated", 1, "electric"),
    ],
)
def test_a_bad_fault_is_refused(robot, name, value, words):
    with pytest.raises(InputError, match=words):
        inject(robot, name, value)


@pytest.mark.parametrize(
    "choice", [{"backend": "x"}, {"arm": "x"}, {"gripper": "x"}, {"task": "x"}, {"window": True}]
)
def test_a_bad_choice_is_refused(choice, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(InputError, match="'x'|DISPLAY"):
        SimulatedBaxter(**choice)
