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
from tphsmm_ros.robots.baxter.topics import Topics
from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch, teach

LEFT = Topics("left")
pytestmark = [pytest.mark.slow, pytest.mark.simulated_time]


@cache
def taught():
    rng = np.random.default_rng(3)
    return learn([sketch(random_situation(rng), rng) for _ in range(4)])


class Rig:
    """A simulator and a controller, and subscriptions to the topics between them."""

    def __init__(self, processes, client, fast):
        self.processes, self.client, self.fast = processes, client, fast
        self.commands = client.listen(JointCommand, LEFT.joint_command.name, 1000)
        self.gripper_commands = client.listen(EndEffectorCommand, LEFT.gripper_command.name)
        self.models = client.node.create_publisher(Model, "model", LATCHED)
        self.joints, self.commands_before_last_report = None, 0
        subscribe(client.node, LEFT.joint_states, self._on_joint_states, depth=100)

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

    def start_moving(self, progress=0.1):
        goal = self.send(speed=1.5)
        self.reach(goal, progress)
        return goal

    def reach(self, goal, progress):
        self.client.wait_for(
            lambda: goal.feedback and goal.feedback.progress >= progress, f"progress {progress}"
        )

    def assert_refused(self, reason, **goal):
        sent = len(self.commands), len(self.gripper_commands)
        result = self.send(**goal).result(60)
        assert (result.success, result.reason_name) == (False, reason.name), result.message
        self.client.spin(0.3)
        assert (len(self.commands), len(self.gripper_commands)) == sent
        return result

    def assert_held(self, goal, reason):
        """The goal ends for `reason` on one repeated setpoint; then nothing more is sent."""
        result = goal.result(60)
        assert (result.success, result.reason) == (False, reason), result.message
        gripper_commands = len(self.gripper_commands)
        sent = self.wait_for_quiet()
        assert np.ptp([command.command for command in self.commands[-25:]], axis=0).max() == 0
        assert {command.mode for command in self.commands} == {JointCommand.POSITION_MODE}
        assert len(self.gripper_commands) == gripper_commands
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

    def _on_joint_states(self, message):
        angles = dict(zip(message.name, message.position, strict=True))
        if "left_s0" in angles:
            self.joints = [angles[name] for name in joint_names("left")]
            self.commands_before_last_report = len(self.commands)


@pytest.fixture
def rig(request, processes, client):
    return Rig(processes, client, fast=request.node.get_closest_marker("real_time") is None)


@pytest.mark.real_time
def test_silence_ends_the_commands_within_100_ms_of_the_limit(rig):
    goal = rig.start().start_moving()
    rig.inject("silence", 60.0)
    assert goal.result(60).reason == Reason.STALE_ROBOT_STATE
    # Counted in ticks, which a loaded machine can only make fewer.
    ticks = rig.wait_for_quiet() - rig.commands_before_last_report
    assert ticks * PERIOD <= ControlSettings().state_timeout + 0.1


def test_a_frame_published_once_stops_the_task_and_then_refuses_it(rig):
    rig.start(controller={"start_timeout": 2.0})
    # On a busy machine, DDS discovery can take longer than that timeout.
    rig.client.wait_for(lambda: rig.send(dry_run=True).result(60).success, "a dry run to pass")
    goal = rig.start_moving(progress=0.001)
    rig.inject("frames_once")
    rig.assert_held(goal, Reason.STALE_FRAME)
    assert "last seen" in rig.assert_refused(Reason.STALE_FRAME).message


@pytest.mark.real_time
def test_stamps_are_never_trusted(rig):
    rig.start().inject("clock_skew", 3600.0)
    goal = rig.send(speed=2.0)
    for progress, skew in ((0.15, -3600.0), (0.4, 2.0), (0.7, -2.0)):
        rig.reach(goal, progress)
        rig.inject("clock_skew", skew)
    rig.assert_placed(goal)


def test_an_arm_that_stops_following_aborts_with_a_diagnostic(rig):
    diagnostics = rig.client.listen(DiagnosticArray, "/diagnostics")
    statuses = rig.client.listen(Status, "status")
    goal = rig.start().start_moving()
    rig.inject("stuck")
    rig.assert_held(goal, Reason.TRACKING_ERROR)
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
def test_after_a_robot_fault_nothing_moves_until_asked(rig, fault, reason):
    goal = rig.start().start_moving()
    rig.inject(fault)
    sent = rig.assert_held(goal, reason)
    rig.reset()
    rig.client.spin(1.0)
    assert len(rig.commands) == sent
    rig.start_moving(progress=0.02)


def test_an_uncalibrated_gripper_is_refused_and_not_calibrated_unasked(rig):
    rig.start(gripper="electric").inject("uncalibrated")
    rig.client.spin(1.0)
    assert "calibrate" in rig.assert_refused(Reason.GRIPPER_FAULT).message


def test_gripping_2_is_not_taken_for_a_grip(rig):
    rig.start().inject("gripping_unknown")
    rig.inject("fail_grasp")
    rig.assert_held(rig.send(speed=2.0), Reason.GRIPPER_FAULT)


@pytest.mark.real_time
def test_an_old_acknowledgement_is_not_taken_for_a_new_one(rig):
    goal = rig.start(controller={"gripper_timeout": 2.5}).start_moving()
    rig.inject("old_acknowledgement")
    rig.assert_held(goal, Reason.GRIPPER_FAULT)
    assert goal.feedback.progress < 0.5


@pytest.mark.real_time
def test_a_goal_waits_for_a_late_first_state_from_a_best_effort_publisher(rig):
    rig.start({"silent_start": 3.0, "reliable": False}, {"start_timeout": 60.0})
    goal = rig.send(speed=2.0)
    rig.client.wait_for(lambda: goal.feedback and goal.feedback.reason, "a reason to wait")
    assert (goal.feedback.state, goal.feedback.reason_name) == ("waiting", "STALE_ROBOT_STATE")
    assert not rig.commands
    rig.assert_placed(goal)


def test_refusals_and_dry_runs_command_nothing(rig):
    plans = rig.client.listen(Path, "plan", LATCHED)
    markers = rig.client.listen(MarkerArray, "markers", LATCHED)
    rig.start(controller={"start_timeout": 2.0}, model=False)
    assert "learn" in rig.assert_refused(Reason.NO_MODEL).message
    rig.models.publish(Model(skill="place", data=model_to_bytes(taught())[:-100]))
    assert "damaged" in rig.assert_refused(Reason.NO_MODEL).message
    rig.models.publish(Model(skill="place", data=model_to_bytes(taught())))
    assert "'place', not 'pour'" in rig.assert_refused(Reason.NO_MODEL, skill="pour").message
    rig.assert_refused(Reason.BAD_REQUEST, speed=9.0)

    assert rig.send(dry_run=True).result(60).success
    rig.client.wait_for(lambda: plans and markers, "the plan")
    assert len(plans[-1].poses) > 20 and not rig.commands

    rig.inject("shift_frames", 1.5)
    rig.client.spin(1.0)
    assert "m from anywhere" in rig.assert_refused(Reason.UNFAMILIAR_SITUATION).message


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.real_time
def test_a_signal_leaves_a_robot_without_timeout_on_a_hold(rig, how):
    rig.start().inject("no_timeout")
    goal = rig.start_moving()
    controller = rig.processes.running.pop("controller")
    controller.send_signal(how)
    rig.assert_held(goal, Reason.SHUTDOWN)
    assert controller.wait(20) == 0


def test_cancel_and_stop_hold_the_arm_and_keep_the_grip(rig):
    goal = rig.start().start_moving()
    goal.cancel()
    rig.assert_held(goal, Reason.CANCELLED)
    rig.reset()
    goal = rig.start_moving(progress=0.5)
    assert rig.client.call(Trigger, "stop").success
    rig.assert_held(goal, Reason.STOP_REQUESTED)
    assert "still in the gripper" in rig.client.call(JudgeScene, "simulator/judge").reason


def test_a_motion_outlives_a_second_goal_a_new_model_and_the_learner(rig, tmp_path):
    store = SkillStore(tmp_path)
    store.folder("place").mkdir(parents=True, exist_ok=True)
    save_model(store.model_path("place"), taught())
    rig.processes.start_node("learner", {"data_folder": str(tmp_path)})
    goal = rig.start(controller={"start_timeout": 30.0}, model=False).start_moving()
    rig.processes.stop("learner", signal.SIGKILL)
    assert rig.send().result(60).reason == Reason.BUSY
    rig.models.publish(Model(skill="other", data=b"not a model"))
    rig.assert_placed(goal)


def test_a_robot_with_only_joint_topics_presses_buttons_from_all_zeros_but_never_grasps(rig):
    nodes = simulator_nodes(
        SimulatorOptions(profile="baxter_gz", task="button"), "mujoco", rig.fast
    )
    for name in ("controller", "simulator"):
        rig.processes.start_node(name, nodes[name])
    rng = np.random.default_rng(0)
    with SimulatedBaxter(task="button") as robot:
        pressing = learn([teach(robot, robot.random_situation(rng), rng) for _ in range(4)])
    rig.models.publish(Model(skill="place", data=model_to_bytes(taught())))
    rig.assert_refused(Reason.GRIPPER_FAULT)
    rig.models.publish(Model(skill="press", data=model_to_bytes(pressing)))
    rig.assert_refused(Reason.FAR_START, skill="press")
    result = rig.send(approach=True).result(180)
    assert result.success, result.message
    assert rig.client.call(JudgeScene, "simulator/judge").reason == ""
