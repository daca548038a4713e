"""The simulated UR5 and Panda, in lockstep."""

from functools import cache

import numpy as np
import pinocchio as pin
import pytest

from tphsmm_ros.control.execution.joint_planner import taught_postures
from tphsmm_ros.control.robot import Command
from tphsmm_ros.control.status import Reason
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim.choices import TASKS
from tphsmm_ros.sim.faults import inject
from tphsmm_ros.sim.profiles import simulation_for
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.robots.robot_data import robots_folder
from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import Waypoints
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.trials import run_trial

PROFILES = ("ur", "franka")
FINGER_TASKS = [name for name, task in TASKS.items() if "electric" in task.grippers]


@cache
def started(profile, task="pick-and-place"):
    return simulation_for(profile)(task=task)


@pytest.fixture(params=PROFILES)
def arm(request):
    simulation = started(request.param)
    simulation.reset(simulation.random_situation(np.random.default_rng(1)))
    return simulation


def wait(simulation, seconds):
    for _ in range(round(100 * seconds)):
        simulation.step()


def turn_first_joint(simulation, times, rows):
    """Send a trajectory whose rows are that joint's displacement and its derivatives."""
    points = np.zeros((len(times), len(rows[0]), len(simulation.arm_joints)))
    points[:, :, 0] = rows
    points[:, 0] += simulation.arm_joints
    assert not simulation.motors.command(simulation.time, Waypoints(0.0, np.array(times), points))


def test_the_arm_is_the_makers_and_stands_on_its_mount(arm):
    model = pin.buildModelFromUrdf(str(robots_folder() / arm.design.urdf))
    data, angles = model.createData(), pin.neutral(model)
    angles[: len(arm.arm_joints)] = arm.arm_joints
    pin.framesForwardKinematics(model, data, angles)
    tip = data.oMf[model.getFrameId(arm.design.flange)].act(np.array([0.0, 0.0, 0.15]))
    assert np.allclose(arm.truth().tip[:3], tip + arm.design.mount, atol=1e-6)
    assert np.allclose(
        arm.description.nominal.max_speed, model.velocityLimit[: len(arm.arm_joints)]
    )


@pytest.mark.parametrize("task", FINGER_TASKS)
@pytest.mark.parametrize("profile", PROFILES)
def test_each_task_for_fingers_can_be_taught(profile, task):
    simulation, rng = started(profile, task), np.random.default_rng(2)
    demonstration = teach(simulation, simulation.random_situation(rng), rng)
    assert simulation.verdict().success, simulation.verdict().reason
    assert demonstration.gripper.max() == 1.0
    assert demonstration.gripper[0] == pytest.approx(bool(simulation.task.payload) * 1.0, abs=0.01)


def test_it_trails_a_trajectory_by_its_servo_lag_and_ends_on_the_last_point(arm):
    start = arm.arm_joints[0]
    turn_first_joint(arm, [0.4, 0.8, 1.2], [(0.04, 0.2, 0.0), (0.12, 0.2, 0.0), (0.16, 0.0, 0.0)])
    wait(arm, 0.7)
    assert (0.1 - (arm.arm_joints[0] - start)) / 0.2 == pytest.approx(0.03, abs=0.01)
    wait(arm, 1.0)
    assert arm.arm_joints[0] - start == pytest.approx(0.16, abs=1e-4)
    assert arm.state().fault is None


@pytest.mark.parametrize(
    ("limit", "times", "rows"),
    [
        ("velocity", [0.4, 0.8], [(0.68, 3.4, 0.0), (1.36, 0.0, 0.0)]),
        ("acceleration", [0.1], [(0.03, 0.0, 0.0)]),
        ("jerk", [0.02, 0.04, 0.06], [(0.0, 0.0), (0.0028, 0.28), (0.0056, 0.0)]),
    ],
)
def test_a_command_beyond_a_limit_stops_the_arm_and_fails_the_run(limit, times, rows):
    arm = started("franka", "empty")
    arm.reset(arm.situation)
    turn_first_joint(arm, times, rows)
    wait(arm, 1.0)
    assert arm.state().fault.reason is Reason.PROTECTIVE_STOP
    assert f"{limit} of fr3_joint1" in arm.verdict().reason
    stopped_at = arm.arm_joints
    arm.send(Command(stopped_at + 0.001))
    wait(arm, 0.2)
    assert np.allclose(arm.arm_joints, stopped_at, atol=1e-5)


def test_a_stream_of_single_points_trips_the_limits_and_the_drivers_stream_does_not(arm):
    start, ramp = arm.arm_joints, 0.15 * (1 - np.cos(np.linspace(0, np.pi, 100)))
    setpoints = start + np.outer(ramp, np.eye(len(start))[0])
    for setpoint in (*setpoints, *[setpoints[-1]] * 40):
        arm.send(Command(setpoint))
        arm.step()
    assert not arm.motors.limit_fault
    assert np.allclose(arm.arm_joints, setpoints[-1], atol=1e-3)
    for setpoint in setpoints[::-1]:
        arm.motors.command(arm.time, Waypoints(0.0, np.array([0.02]), setpoint[None, None]))
        arm.step()
    assert arm.motors.limit_fault


@pytest.mark.parametrize("axis", range(3))
def test_a_push_barely_moves_it_and_the_driver_reads_it_in_base_axes(arm, axis):
    tip, bias = arm.truth().tip[:3], arm.state().wrench
    arm.drag_hand(0.1 * np.eye(3)[axis], 0.3, cuff=True)
    wait(arm, 0.55)
    assert np.linalg.norm(arm.truth().tip[:3] - tip) < 0.02
    wrench = arm.state().wrench - bias
    assert np.allclose(wrench[:3], 200 * np.eye(3)[axis], atol=30)
    lever = arm.kinematics.joint_frames(arm.arm_joints)[-1, :3, 3] - arm.truth().tip[:3]
    assert np.allclose(wrench[3:], np.cross(lever, wrench[:3]), atol=0.5)


def test_fingers_that_close_on_nothing_report_no_grip(arm):
    arm.send(Command(close_gripper=True))
    wait(arm, 1.5)
    gripper = arm.state().gripper
    assert (gripper.closed, gripper.settled, gripper.holding) == (True, True, False)
    assert arm.finger_position == pytest.approx(arm.profile.gripper.closed, abs=1e-3)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("protective_stop", Reason.PROTECTIVE_STOP),
        ("controller_inactive", Reason.CONTROLLER_INACTIVE),
    ],
)
def test_an_injected_stop_is_reported_until_it_is_cleared(arm, fault, reason):
    inject(arm, fault)
    arm.step()
    assert arm.state().fault.reason is reason
    inject(arm, fault, 0.0)
    arm.step()
    assert arm.state().fault is None


def test_a_profile_file_renames_the_simulated_arm(tmp_path):
    file = tmp_path / "cell.yaml"
    file.write_text("extends: ur\nprefix: cell_\n")
    with simulation_for(str(file))() as simulation:
        assert simulation.description.nominal.joint_names[2] == "cell_elbow_joint"
        assert simulation.observations().keys() == {"plate", "obstacle"}


@pytest.mark.parametrize(
    ("profile", "options", "cause"),
    [
        ("ur", {"task": "stack"}, "no suction cup. With them it does: pick-and-place"),
        ("franka", {"gripper": "suction"}, "no suction cup"),
        ("ur", {"backend": "gazebo"}, "only in MuJoCo"),
        ("ur", {"arm": "right"}, "no arm 'right'"),
        ("kinova", {}, "No kinova is simulated"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_cause(profile, options, cause):
    with pytest.raises(InputError, match=cause):
        simulation_for(profile)(**options)


@pytest.mark.slow
def test_a_skill_taught_on_baxter_runs_on_both_arms():
    rng = np.random.default_rng(3)
    with SimulatedBaxter(gripper="electric") as baxter:
        skill = learn([teach(baxter, baxter.random_situation(rng), rng) for _ in range(4)])
    assert skill.robot == "baxter" and skill.postures
    for profile in PROFILES:
        assert not taught_postures(skill, started(profile).kinematics).size
        trial = run_trial(started(profile), skill, "static", rng)
        assert trial.success, trial.failure
