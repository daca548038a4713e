"""Faults through the real nodes: each test checks the result code and the commands that follow."""

import signal
from functools import cache

import numpy as np
import pytest
from baxter_core_msgs.msg import EndEffectorCommand, JointCommand
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path
from std_srvs.srv import Trigger
from tphsmm_ros.action import Execute
from tphsmm_ros.msg import Model, Status
from tphsmm_ros.srv import InjectFault, JudgeScene, ResetScene
from visualization_msgs.msg import MarkerArray

from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Reason
from tphsmm_ros.io.models import model_to_bytes, save_model
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.model.learning import learn
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.endpoints import subscribe
from tphsmm_ros.robots.baxter.topics import topics
from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch, teach

LEFT = topics("left")
pytestmark = [pytest.mark.slow, pytest.mark.simulated_time]


@cache
def taught():
    rng = np.random.default_rng(3)
    return learn([sketch(random_situation(rng), rng) for _ in range(4)])


class Lab:
    """A simulator and a controller, and an ear on the wire between them."""

    def __init__(self, processes, client, fast):
        self.processes, self.client, self.fast = processes, client, fast
        self.commands = client.listen(JointCommand, LEFT.joint_command.name, 1000)
        self.grips = client.listen(EndEffectorCommand, LEFT.gripper_command.name)
        self.models = client.node.create_publisher(Model, "model", LATCHED)
        self.joints, self.commands_before_last_report = None, 0
        subscribe(client.node, LEFT.joint_states, self._hear, depth=100)

    def start(self, simulator=None, controller=None, model=True, **options):
        nodes = simulator_nodes(SimulatorOptions(**options), "mujoco", self.fast)
        if model:
            self.models.publish(Model(skill="place", data=model_to_bytes(taught())))
        self.processes.start_node("controller", nodes["controller"] | (controller or {}))
        simulator = nodes["simulator"] | (simulator or {})
        if "silent_start" in simulator:
            self.client.call(Trigger, "stop")
        self.processes.start_node("simulator", simulator)
        if "silent_start" not in simulator:
            self.reset()
        return self

    def reset(self):
        assert self.client.call(ResetScene, "simulator/reset", seed=1).success

    def inject(self, name, value=1.0):
        answer = self.client.call(InjectFault, "simulator/inject", name=name, value=value)
        assert answer.success, answer.message

    def send(self, **goal):
        return self.client.send(Execute, "execute", **goal)

    def under_way(self, progress=0.1):
        goal = self.send(speed=1.5)
        self.reach(goal, progress)
        return goal

    def reach(self, goal, progress):
        self.client.wait_for(
            lambda: goal.feedback and goal.feedback.progress >= progress, f"progress {progress}"
        )

    def assert_refused(self, reason, **goal):
        sent = len(self.commands), len(self.grips)
        result = self.send(**goal).result(60)
        assert (result.success, result.reason_name) == (False, reason.name), result.message
        self.client.spin(0.3)
        assert (len(self.commands), len(self.grips)) == sent
        return result

    def assert_held(self, goal, reason, at_measured=True):
        """The goal ends for `reason` on one repeated setpoint; then nothing more is sent."""
        result = goal.result(60)
        assert (result.success, result.reason) == (False, reason), result.message
        grips = len(self.grips)
        sent = self.wait_for_quiet()
        assert np.ptp([command.command for command in self.commands[-25:]], axis=0).max() == 0
        assert {command.mode for command in self.commands} == {JointCommand.POSITION_MODE}
        assert len(self.grips) == grips
        if at_measured:
            np.testing.assert_allclose(self.commands[-1].command, self.joints, atol=0.02)
        return sent

    def assert_placed(self, goal):
        result = goal.result(120)
        assert (result.success, result.reason) == (True, Reason.NONE), result.message
        verdict = self.client.call(JudgeScene, "simulator/judge")
        assert verdict.success, verdict.reason
        self.wait_for_quiet()
        np.testing.assert_allclose(self.commands[-1].command, self.joints, atol=0.02)

    def wait_for_quiet(self):
        for _ in range(20):
            sent = len(self.commands)
            self.client.spin(0.7)
            if len(self.commands) == sent:
                return sent
        raise AssertionError("the commands never stop")

    def _hear(self, message):
        angles = dict(zip(message.name, message.position, strict=True))
        if "left_s0" in angles:
            self.joints = [angles[name] for name in joint_names("left")]
            self.commands_before_last_report = len(self.commands)


@pytest.fixture
def lab(request, processes, client):
    return Lab(processes, client, fast=request.node.get_closest_marker("real_time") is None)


@pytest.mark.real_time
def test_silence_holds_the_arm_within_100_ms_of_the_limit(lab):
    goal = lab.start().under_way()
    lab.inject("silence", 60.0)
    lab.assert_held(goal, Reason.STALE_ROBOT_STATE, at_measured=False)
    changes = np.flatnonzero(np.diff([c.command for c in lab.commands], axis=0).any(axis=1))
    # Counted in ticks, which a loaded machine can only make fewer.
    ticks = changes[-1] + 1 - lab.commands_before_last_report
    assert ticks * PERIOD <= ControlSettings().state_timeout + 0.1


def test_a_frame_published_once_stops_the_task_and_then_refuses_it(lab):
    lab.start(controller={"start_timeout": 2.0})
    assert lab.send(dry_run=True).result(60).success
    goal = lab.under_way(progress=0.001)
    lab.inject("frames_once")
    lab.assert_held(goal, Reason.STALE_FRAME)
    assert "last seen" in lab.assert_refused(Reason.STALE_FRAME).message


@pytest.mark.real_time
def test_stamps_are_never_trusted(lab):
    lab.start().inject("clock_skew", 3600.0)
    goal = lab.send(speed=2.0)
    for progress, skew in ((0.15, -3600.0), (0.4, 2.0), (0.7, -2.0)):
        lab.reach(goal, progress)
        lab.inject("clock_skew", skew)
    lab.assert_placed(goal)


def test_an_arm_that_stops_following_aborts_with_a_diagnostic(lab):
    diagnostics = lab.client.listen(DiagnosticArray, "/diagnostics")
    statuses = lab.client.listen(Status, "status")
    goal = lab.start().under_way()
    lab.inject("stuck")
    lab.assert_held(goal, Reason.TRACKING_ERROR)
    assert (statuses[-1].state, statuses[-1].reason) == ("aborted", Reason.TRACKING_ERROR)
    entry = diagnostics[-1].status[0]
    assert entry.level == DiagnosticStatus.ERROR
    assert {value.key: value.value for value in entry.values}["reason_name"] == "TRACKING_ERROR"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("estop", Reason.EMERGENCY_STOP),
        ("disable", Reason.ROBOT_DISABLED),
        ("collision", Reason.COLLISION),
    ],
)
def test_after_a_robot_fault_nothing_moves_until_asked(lab, fault, reason):
    goal = lab.start().under_way()
    lab.inject(fault)
    sent = lab.assert_held(goal, reason)
    lab.reset()
    lab.client.spin(1.0)
    assert len(lab.commands) == sent
    lab.under_way(progress=0.02)


def test_an_uncalibrated_gripper_is_refused_and_not_calibrated_unasked(lab):
    lab.start(gripper="electric").inject("uncalibrated")
    lab.client.spin(1.0)
    assert "calibrate" in lab.assert_refused(Reason.GRIPPER_FAULT).message


def test_gripping_2_is_not_taken_for_a_grip(lab):
    lab.start().inject("gripping_unknown")
    lab.inject("fail_grasp")
    lab.assert_held(lab.send(speed=2.0), Reason.GRIPPER_FAULT)


@pytest.mark.real_time
def test_an_old_acknowledgement_is_not_taken_for_a_new_one(lab):
    goal = lab.start(controller={"gripper_timeout": 2.5}).under_way()
    lab.inject("old_acknowledgement")
    lab.assert_held(goal, Reason.GRIPPER_FAULT)
    assert goal.feedback.progress < 0.5


@pytest.mark.real_time
def test_a_goal_waits_for_a_late_first_state_from_a_best_effort_publisher(lab):
    lab.start({"silent_start": 3.0, "reliable": False}, {"start_timeout": 60.0})
    goal = lab.send(speed=2.0)
    lab.client.wait_for(lambda: goal.feedback and goal.feedback.reason, "a reason to wait")
    assert (goal.feedback.state, goal.feedback.reason_name) == ("waiting", "STALE_ROBOT_STATE")
    assert not lab.commands
    lab.assert_placed(goal)


def test_refusals_and_dry_runs_command_nothing(lab):
    plans = lab.client.listen(Path, "plan", LATCHED)
    markers = lab.client.listen(MarkerArray, "markers", LATCHED)
    lab.start(controller={"start_timeout": 2.0}, model=False)
    assert "learn" in lab.assert_refused(Reason.NO_MODEL).message
    lab.models.publish(Model(skill="place", data=model_to_bytes(taught())[:-100]))
    assert "damaged" in lab.assert_refused(Reason.NO_MODEL).message
    lab.models.publish(Model(skill="place", data=model_to_bytes(taught())))
    assert "'place', not 'pour'" in lab.assert_refused(Reason.NO_MODEL, skill="pour").message
    lab.assert_refused(Reason.BAD_REQUEST, speed=9.0)

    assert lab.send(dry_run=True).result(60).success
    lab.client.wait_for(lambda: plans and markers, "the plan")
    assert len(plans[-1].poses) > 20 and not lab.commands

    lab.inject("shift_frames", 1.5)
    lab.client.spin(1.0)
    assert "m from anywhere" in lab.assert_refused(Reason.UNFAMILIAR_SITUATION).message


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.real_time
def test_a_signal_leaves_a_robot_without_timeout_on_a_hold(lab, how):
    lab.start().inject("no_timeout")
    goal = lab.under_way()
    controller = lab.processes.running.pop("controller")
    controller.send_signal(how)
    lab.assert_held(goal, Reason.SHUTDOWN)
    assert controller.wait(20) == 0


def test_cancel_and_stop_hold_the_arm_and_keep_the_grip(lab):
    goal = lab.start().under_way()
    goal.cancel()
    lab.assert_held(goal, Reason.CANCELLED)
    lab.reset()
    goal = lab.under_way(progress=0.5)
    assert lab.client.call(Trigger, "stop").success
    lab.assert_held(goal, Reason.STOP_REQUESTED)
    assert "still in the gripper" in lab.client.call(JudgeScene, "simulator/judge").reason


def test_a_motion_outlives_a_second_goal_a_new_model_and_the_learner(lab, tmp_path):
    store = SkillStore(tmp_path)
    store.folder("place").mkdir(parents=True, exist_ok=True)
    save_model(store.model_path("place"), taught())
    lab.processes.start_node("learner", {"data_folder": str(tmp_path)})
    goal = lab.start(controller={"start_timeout": 30.0}, model=False).under_way()
    lab.processes.stop("learner", signal.SIGKILL)
    assert lab.send().result(60).reason == Reason.BUSY
    lab.models.publish(Model(skill="other", data=b"not a model"))
    lab.assert_placed(goal)


def test_a_robot_with_only_joint_topics_presses_buttons_from_all_zeros_but_never_grasps(lab):
    nodes = simulator_nodes(
        SimulatorOptions(profile="baxter_gz", task="button"), "mujoco", lab.fast
    )
    for name in ("controller", "simulator"):
        lab.processes.start_node(name, nodes[name])
    rng = np.random.default_rng(0)
    with SimulatedBaxter(task="button") as robot:
        pressing = learn([teach(robot, robot.random_situation(rng), rng) for _ in range(4)])
    lab.models.publish(Model(skill="place", data=model_to_bytes(taught())))
    lab.assert_refused(Reason.GRIPPER_FAULT)
    lab.models.publish(Model(skill="press", data=model_to_bytes(pressing)))
    lab.assert_refused(Reason.FAR_START, skill="press")
    result = lab.send(approach=True).result(180)
    assert result.success, result.message
    assert lab.client.call(JudgeScene, "simulator/judge").reason == ""
