"""Teach, execute, stop and kill our nodes against the real ros2_control, on mock hardware.

    ./run exec python -m benchmarks.ros2_control /opt/ros/jazzy/lib/controller_manager

It keeps to loopback, on a ROS domain of its own. Its demonstrations are synthetic.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import mock_hardware
from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.robots.profile import Profile, load_profile
from tphsmm_ros.ros.bootstrap.environment import provide
from tphsmm_ros.ros.bootstrap.isolation import private_domain
from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import TrajectoryController, Waypoints

provide(load_profile("ur").message_packages)

from control_msgs.msg import JointTrajectoryControllerState  # noqa: E402
from controller_manager_msgs.srv import SwitchController  # noqa: E402
from geometry_msgs.msg import TransformStamped  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile  # noqa: E402
from rclpy.serialization import deserialize_message  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402
from std_msgs.msg import Float64MultiArray, String  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402
from trajectory_msgs.msg import JointTrajectory  # noqa: E402

from tphsmm_ros.cli import calls  # noqa: E402
from tphsmm_ros.ros.launch.bringup import ArmOptions, robot_nodes  # noqa: E402
from tphsmm_ros.ros.launch.processes import Processes  # noqa: E402
from tphsmm_ros.ros.runtime.client import INTERFACES, Client, connect, succeeded  # noqa: E402
from tphsmm_ros.ros.runtime.spinning import Inbox  # noqa: E402

NAMESPACE = "cell"
_FORWARD_PROFILE = "{extends: ur, controller: {name: forward_position_controller, kind: forward}}"
_PLACES = {"part": (0.5, -0.2, 0.1), "tray": (0.45, 0.3, 0.1)}
_UP = np.array([0.0, 0.0, 0.12])
_RECENT = 20  # joint states, from which a speed is taken
_INTERRUPT_SPEED = 0.45  # rad/s of the fastest joint, at which a motion is interrupted


class TopicLog:
    """A fast topic's messages, taken in batches so that logging leaves the CPU to the nodes."""

    def __init__(self, node: Any, kind: Any, topic: str) -> None:
        self._kind = kind
        self._raw: list[bytes] = []
        subscription = node.create_subscription(kind, topic, self._raw.append, 5000, raw=True)
        self._inbox = Inbox(node, [subscription])
        node.create_timer(0.1, self._inbox.read)

    def clear(self) -> None:
        """Forget all but the last few messages."""
        self._inbox.read()
        del self._raw[:-_RECENT]

    def messages(self, first: int = 0) -> list[Any]:
        """The messages up to now, from the one at index `first`."""
        self._inbox.read()
        return [deserialize_message(raw, self._kind) for raw in self._raw[first:]]


class StreamLog:
    """What a trajectory controller is sent, and what it reports to command in each cycle."""

    def __init__(self, node: Any, controller: str) -> None:
        self._sent: list[tuple[float, bytes]] = []
        node.create_subscription(
            JointTrajectory,
            f"{controller}/joint_trajectory",
            lambda raw, info: self._sent.append((info["source_timestamp"] * 1e-9, raw)),
            1000,
            raw=True,
        )
        topic = f"{controller}/controller_state"
        self._cycles = TopicLog(node, JointTrajectoryControllerState, topic)

    def clear(self) -> None:
        """Forget the motion so far."""
        self._sent.clear()
        self._cycles.clear()

    def describe(self) -> str:
        """The peak commanded acceleration, and how far our simulated controller differs."""
        if not self._sent:  # a forward controller
            return ""
        cycles = self._cycles.messages()
        times = np.array([_seconds(each.header.stamp) for each in cycles])
        commands = np.array([each.output.positions for each in cycles])
        peak = max(abs(value) for each in cycles for value in each.reference.accelerations)
        # Differences also show a jump between two trajectories, which neither's spline does.
        # They span five cycles, since the stamps are not exactly the times that were sampled.
        spans, middles = times[5:] - times[:-5], (times[5:] + times[:-5]) / 2
        speeds = (commands[5:] - commands[:-5]) / spans[:, None]
        changes = (speeds[5:] - speeds[:-5]) / (middles[5:] - middles[:-5])[:, None]
        sent = [(moment, _waypoints(raw)) for moment, raw in self._sent]
        errors = 1e6 * np.abs(_simulated(sent, cycles) - commands).max(axis=1)
        # A cycle tells the stamp of the trajectory that it follows, and so which have not arrived.
        followed = times - [_seconds(each.feedback.time_from_start) for each in cycles]
        moments, stamps = np.array([(moment, each.stamp) for moment, each in sent]).T
        awaited = np.append(moments, np.inf)[np.searchsorted(stamps, followed + 1e-5)]
        return (
            f"\n  peak acceleration {peak:.2f} rad/s² in the splines, "
            f"{np.abs(changes).max():.2f} by differences of the commands"
            f"\n  the simulated controller differs by {np.percentile(errors, 99):.1f} µrad (99%), "
            f"at most {errors.max():.1f}, in {len(times)} cycles"
            f"\n  trajectories were up to {1000 * np.diff(moments).max():.0f} ms apart, "
            f"and up to {1000 * (times - awaited).max():.0f} ms under way"
        )


def _waypoints(raw: bytes) -> Waypoints:
    message = deserialize_message(raw, JointTrajectory)
    return Waypoints(
        _seconds(message.header.stamp),
        np.array([_seconds(point.time_from_start) for point in message.points]),
        np.array([[point.positions, point.velocities] for point in message.points]),
    )


def _simulated(sent: list[tuple[float, Waypoints]], cycles: list[Any]) -> Array:
    """Our simulated controller's commands (T, 6) in those cycles, if delivery takes no time."""
    controller = TrajectoryController(np.array(cycles[0].output.positions))
    commands, pending = [], deque(sent)
    for cycle in cycles:
        now = _seconds(cycle.header.stamp)
        while pending and pending[0][0] <= now:
            measured = np.array([cycle.feedback.positions, cycle.feedback.velocities])
            controller.receive(now, pending.popleft()[1], measured)
        # The real one commands the point that is due at its next cycle.
        commands.append(controller.sample(np.array([now + 1 / mock_hardware.RATE]))[0])
    return np.array(commands)


def _seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


class Cell:
    """The robot's side: its description, a tracker, the teacher's hand, and a log of the motion."""

    def __init__(self, client: Client, profile: Profile) -> None:
        self.client, self.profile, node = client, profile, client.node
        urdf, self._rng = mock_hardware.description(profile), np.random.default_rng(0)
        self.kinematics = Kinematics(profile.running_arm_model("", urdf), profile.tip_length)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        root = f"/{NAMESPACE}"
        node.create_publisher(String, f"{root}/robot_description", latched).publish(
            String(data=urdf)
        )
        hand = f"{root}/{profile.hand_guiding.controller}/commands"
        self._hand = node.create_publisher(Float64MultiArray, hand, 1)
        self._tf = node.create_publisher(TFMessage, "/tf", 10)
        self.rearrange()
        node.create_timer(1 / 30, self._track)
        self._states = TopicLog(node, JointState, f"{root}/joint_states")
        self.stream = StreamLog(node, f"{root}/{profile.controller.name}")

    def rearrange(self) -> None:
        """Put the two frames somewhere new."""
        shifts = self._rng.uniform(-0.06, 0.06, (2, 3)) * [1, 1, 0]
        self.places = dict(zip(_PLACES, list(_PLACES.values()) + shifts, strict=True))

    def guide(self, position: Array, seconds: float) -> None:
        """Move the tip in a line, as a teacher would in freedrive."""
        joints, began = self.log(-1)[1][0], time.monotonic()
        start, part = self.kinematics.forward(joints), 0.0
        while part < 1:
            part = min((time.monotonic() - began) / seconds, 1.0)
            pose = start.copy()
            pose[:3] += (position - start[:3]) * (1 - np.cos(np.pi * part)) / 2
            joints = self.kinematics.solve(pose, joints)
            self._hand.publish(Float64MultiArray(data=joints.tolist()))
            self.client.spin(0.01)

    def teach(self, _: str) -> None:
        """Carry the part to the tray."""
        for name, close in (("part", True), ("tray", False)):
            self.guide(self.places[name] + _UP, 2.0)
            self.guide(self.places[name], 1.0)
            self.client.request("gripper", data=close)
            self.client.spin(0.3)
            self.guide(self.places[name] + _UP, 1.0)

    def clear_log(self) -> None:
        """Forget the motion so far."""
        self._states.clear()
        self.stream.clear()

    def log(self, first: int = 0) -> tuple[Array, Array, Array]:
        """Times (T,), angles (T, 6) and finger positions (T,), from the state at index `first`."""
        states = self._states.messages(first)
        names = *self.profile.arms[0].joints, self.profile.gripper.joint
        order = [states[0].name.index(name) for name in names]
        values = np.array([each.position for each in states])[:, order]
        times = np.array([_seconds(each.header.stamp) for each in states])
        return times, values[:, :-1], values[:, -1]

    def is_fast(self) -> bool:
        """Whether the arm is in the middle of a fast motion."""
        times, angles, _ = self.log(-_RECENT)
        return bool(np.ptp(angles, axis=0).max() > _INTERRUPT_SPEED * np.ptp(times))

    def _track(self) -> None:
        message = TFMessage(transforms=[TransformStamped(child_frame_id=n) for n in self.places])
        for each, place in zip(message.transforms, self.places.values(), strict=True):
            each.header.frame_id = self.profile.base_frame
            each.header.stamp = self.client.node.get_clock().now().to_msg()
            shift = each.transform.translation
            shift.x, shift.y, shift.z = place.tolist()
        self._tf.publish(message)


def _execute(cell: Cell) -> Any:
    cell.rearrange()
    cell.client.spin(1.0)
    cell.clear_log()
    return cell.client.send(INTERFACES["execute"], "execute", speed=1.0, approach=True)


def _whole_task(cell: Cell) -> None:
    succeeded(_execute(cell).result(120))
    _, angles, finger = cell.log()
    switches = np.flatnonzero(np.diff(finger > 0.2))
    tips = [cell.kinematics.forward(angles[index])[:3] for index in switches]
    errors = np.linalg.norm(np.subtract(tips, list(cell.places.values())), axis=1)
    grasp, release = 1000 * errors
    print(f"execute: grasp {grasp:.1f} mm off, release {release:.1f} mm{cell.stream.describe()}")


def _interrupt(cell: Cell, how: str, processes: Processes) -> None:
    client, name = cell.client, cell.profile.controller.name
    switch = SwitchController, f"/{NAMESPACE}/controller_manager/switch_controller"
    client.call(*switch, activate_controllers=[name], strictness=1)
    client.request("stop")
    client.request("gripper", data=False)
    goal = _execute(cell)
    client.wait_for(lambda: client.spin(0.03) or cell.is_fast(), "a fast motion", 60)
    moment = time.time()
    if how == "stop":
        client.request("stop")
    elif how == "deactivate":
        client.call(*switch, deactivate_controllers=[name], strictness=1)
    else:
        processes.stop("controller", signal.SIGKILL)
    client.spin(1.5)
    times, angles, _ = cell.log()
    at = int(np.searchsorted(times, moment))
    speed = np.abs(angles[at] - angles[at - 10]).max() / (times[at] - times[at - 10])
    overrun = np.abs(angles[at:] - angles[at]).max()
    travel = cell.kinematics.forward(angles[-1]) - cell.kinematics.forward(angles[at])
    rests = times[np.flatnonzero(np.abs(angles - angles[-1]).max(axis=1) > 1e-5)[-1]] - moment
    outcome = "" if how == "kill" else f" ({goal.result(10).reason_name})"
    print(
        f"{how} at {speed:.2f} rad/s{outcome}: overrun {overrun:.3f} rad, "
        f"{1000 * np.linalg.norm(travel[:3]):.0f} mm, {max(rests, 0):.2f} s{cell.stream.describe()}"
    )


def run(programs: Path, folder: Path, name: str, rounds: int) -> None:
    """Print the figures for the profile of that name. Logs and demonstrations go to `folder`."""
    profile = load_profile(name)
    nodes = robot_nodes(ArmOptions(profile=name, frames=",".join(_PLACES), data_folder=str(folder)))
    with Processes(folder) as processes, connect(60, processes.check) as client:
        cell = Cell(client, profile)
        mock_hardware.start(processes, programs, folder, profile, NAMESPACE)
        doctor = [sys.executable, "-m", "tphsmm_ros", "doctor", "--profile", name]
        subprocess.run(doctor, check=True, timeout=120)
        for node, parameters in nodes.items():
            processes.start_node(node, parameters)
        client.wait_for(lambda: "Ready" in processes.log("controller"), "the controller")
        for _ in range(3):
            cell.rearrange()
            print(calls.record(client, "task", cell.teach).message)
            client.request("start_recording")
            cell.guide(cell.kinematics.forward(cell.kinematics.chain.rest)[:3], 1.0)
            client.request("discard_recording")
        print(calls.learn(client, skill="task").message)
        for _ in range(rounds):
            _whole_task(cell)
        for how in ["stop"] * rounds + ["deactivate"]:
            _interrupt(cell, how, processes)
    for _ in range(rounds):  # each on a new graph, in which no dead node lingers
        with Processes(folder) as processes, connect(60, processes.check) as client:
            cell = Cell(client, profile)
            mock_hardware.start(processes, programs, folder, profile, NAMESPACE)
            for node in ("learner", "controller"):
                processes.start_node(node, nodes[node])
            client.request("load_model", skill="task")
            _interrupt(cell, "kill", processes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("programs", type=Path, help="holds ros2_control_node and spawner")
    parser.add_argument("--forward", action="store_true", help="use a forward position controller")
    parser.add_argument("--rounds", type=int, default=3, help="executions, stops and kills")
    args, work = parser.parse_args(), Path(tempfile.mkdtemp(prefix="tphsmm-ros2-control-"))
    print(f"Logs and demonstrations go to {work}.")
    (work / "forward.yaml").write_text(_FORWARD_PROFILE)
    os.environ["TPHSMM_NAMESPACE"] = NAMESPACE
    with private_domain():
        run(args.programs, work, str(work / "forward.yaml") if args.forward else "ur", args.rounds)
