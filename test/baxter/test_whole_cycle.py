"""Record, learn and execute through the bridge: our nodes, a real ROS 1 graph, then the physics."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from baxter import ros1_graph
from baxter.ros1_graph import LEFT
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger
from tphsmm_ros.action import Execute
from tphsmm_ros.srv import InjectFault, JudgeScene, ResetScene

from tphsmm_ros.cli import calls
from tphsmm_ros.config.resources import resource
from tphsmm_ros.io.demonstrations.csv_files import read_demonstrations
from tphsmm_ros.robots.baxter.bridge_relay import status_in
from tphsmm_ros.robots.baxter.endpoints import message_class
from tphsmm_ros.ros.bootstrap import environment
from tphsmm_ros.ros.bootstrap.isolation import private_domain
from tphsmm_ros.ros.launch.bringup import RobotOptions, robot_nodes
from tphsmm_ros.ros.launch.processes import Processes
from tphsmm_ros.ros.runtime.client import connect

pytestmark = [pytest.mark.slow, pytest.mark.real_time, pytest.mark.timeout(900)]
TIMEOUT = 120.0


class Rig:
    """`user` is on the domain of the nodes under test, and `world` on the simulator's."""

    def __init__(self, stack, folder):
        self.folder = folder
        self.graph = stack.enter_context(ros1_graph.Graph(folder))
        options = RobotOptions(
            robot=self.graph.robot,
            frames="plate,obstacle",
            data_folder=str(folder),
            scene_file=str(resource("config/scene.yaml")),
            speed=1.0,
        )
        nodes = robot_nodes(options)
        nodes["controller"]["speed_ratio"] = 0.7
        stack.enter_context(private_domain())
        self.ours = stack.enter_context(Processes(folder))
        for name, parameters in nodes.items():
            self.ours.start_node(name, parameters)
        self.user = stack.enter_context(connect(TIMEOUT, self.ours.check))
        self.reports = self.user.listen(DiagnosticArray, "/diagnostics", 10)

        stack.enter_context(private_domain())
        self.hardware = stack.enter_context(Processes(folder))
        self.hardware.start_node("simulator")
        self.world = stack.enter_context(connect(TIMEOUT, self.hardware.check))
        self.start_robot_node()

    def start_robot_node(self):
        variables = environment.variables()
        variables["PYTHONPATH"] += f":{Path(__file__).parents[2]}:{Path(__file__).parents[1]}"
        command = [sys.executable, "-m", "baxter.relay", self.folder, str(self.graph.master[1])]
        self.hardware.start("relay", command, env=variables)
        self.user.spin(0.2)
        self.reports.clear()
        self.user.wait_for(
            lambda: any(not s.diagnosis()[0] for s in map(status_in, self.reports) if s),
            "the bridge",
        )

    def reset(self, seed):
        # The last goal's hold would drag the arm from its new start, which then looks like a push.
        self.world.spin(1.5)
        assert self.world.call(ResetScene, "simulator/reset", seed=seed).success

    def press_record_button(self, effect, times):
        assert self.world.call(InjectFault, "simulator/inject", name="record_button").success
        self.user.wait_for(lambda: self.ours.log("recorder").count(effect) == times, effect)


def travel(joint_states):
    """The furthest that any joint moved, rad."""
    return np.ptp([each.position for each in joint_states if len(each.name) > 1], axis=0).max()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Four demonstrations have been recorded, by the arm's buttons alone, and learned."""
    if not ros1_graph.installed():
        pytest.skip(ros1_graph.ABSENT)
    with ExitStack() as stack:
        rig = Rig(stack, tmp_path_factory.mktemp("rig"))
        for number in range(1, 5):
            rig.reset(seed=number)
            rig.press_record_button("Recording 'task'", number)
            assert rig.world.call(Trigger, "simulator/teach").success
            rig.press_record_button("Saved", number)
        calls.learn(rig.user, skill="task")
        yield rig
    for log in rig.folder.glob("*.log"):
        print(f"--- {log.name}\n{log.read_text()}")


def test_the_plate_is_placed_in_an_unseen_situation(rig):
    assert len(read_demonstrations(rig.folder / "task")) == 4
    rig.reset(seed=5)
    result = rig.user.send(Execute, "execute").result(300)
    assert result.success, result.message
    verdict = rig.world.call(JudgeScene, "simulator/judge")
    assert verdict.success, verdict.reason


@pytest.mark.parametrize("killed", ["master", "node"])
def test_a_death_in_mid_motion_aborts_the_goal_and_nothing_moves_afterwards(rig, killed):
    rig.reset(seed=6)
    goal = rig.user.send(Execute, "execute")
    rig.user.wait_for(lambda: goal.feedback and goal.feedback.progress > 0.05, "motion")
    if killed == "master":
        rig.graph.master_process.kill()
    else:
        rig.hardware.stop("relay", signal.SIGKILL)
    result = goal.result(TIMEOUT)
    assert (result.success, result.reason_name.lower()) == (False, "stale_robot_state")

    if killed == "master":  # ROS 1 nodes never register twice, so the robot restarts whole
        rig.hardware.stop("relay", signal.SIGKILL)
        rig.graph.start_master()
    commands, states = (
        rig.world.listen(message_class(topic), topic.name)
        for topic in (LEFT.joint_command, LEFT.joint_states)
    )
    rig.world.wait_for(lambda: len(states) > 100 and travel(states[-100:]) < 0.002, "rest")
    states.clear()
    rig.start_robot_node()
    rig.world.spin(2.0)
    assert not commands
    assert travel(states) < 0.005
    rig.reset(seed=7)
    assert rig.user.send(Execute, "execute", dry_run=True).result(TIMEOUT).success
