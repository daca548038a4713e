"""The real nodes and the simulator in their own processes, on a private loopback domain.

Commands are timed where a subscriber receives them, so the figures include DDS and its scheduling.
Import this only once ROS is prepared.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from geometry_msgs.msg import TransformStamped
from rclpy.action import ActionClient
from tf2_msgs.msg import TFMessage
from tphsmm_ros.action import Execute, Learn
from tqdm import trange

from benchmarks.inputs import ARM, excursions, pick_and_place, write_all
from benchmarks.timing import Figure
from tphsmm_ros.arrays import Array
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.errors import TaskError
from tphsmm_ros.io.models import save_model
from tphsmm_ros.model.learning import learn
from tphsmm_ros.robots.baxter.endpoints import subscribe
from tphsmm_ros.robots.baxter.topics import Topics
from tphsmm_ros.ros import PAGE_NOTICE
from tphsmm_ros.ros.bootstrap.isolation import private_domain
from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.ros.launch.processes import Processes
from tphsmm_ros.ros.runtime.client import Client, GoalHandle, connect, succeeded
from tphsmm_ros.sim.tasks import random_situation

_SEED = 1
_TIMEOUT = 180.0  # s
_CAMERA_PERIOD = 1 / 30
_JUMP = 0.02  # m
_JUMPS = 12
_JUMP_PERIOD = 1.5  # s: the commands have come to rest by then
_MIN_SECOND_DIFFERENCE = 1e-5  # rad, so that rounding never counts as a reaction
_EXECUTIONS = 100
_SLEEPS = 1000
_PAGE_ROUNDS = 7
_MIN_UPDATES = 100


def through_dds() -> list[Figure]:
    """Timing while the learner is idle and while it fits, with the page open, and then memory."""
    with (
        tempfile.TemporaryDirectory() as folder,
        private_domain(),
        Processes(Path(folder)) as processes,
        connect(_TIMEOUT, processes.check) as client,
    ):
        bench = _Bench(Path(folder), processes, client)
        return [*bench.timing(False), *bench.timing(True), *bench.page(), *bench.memory()]


class _Bench:
    """Times the joint commands, and acts as a noiseless tracker of the frame `marker`."""

    def __init__(self, folder: Path, processes: Processes, client: Client) -> None:
        self._folder, self._processes, self._client = folder, processes, client
        start = random_situation(np.random.default_rng(_SEED), ARM).start
        save_model(folder / "place.npz", learn(pick_and_place()))
        save_model(folder / "hover.npz", learn(excursions(start, _JUMP_PERIOD * (_JUMPS + 6))))
        save_model(folder / "nod.npz", learn(excursions(start, 0.0)))
        write_all(folder / "many", pick_and_place(40))
        nodes = simulator_nodes(SimulatorOptions(data_folder=str(folder), web=True), "mujoco")
        self._web = nodes.pop("web") | {"port": 0}
        for name, parameters in nodes.items():
            processes.start_node(name, parameters)
        self._controller = psutil.Process(processes.running["controller"].pid)

        self._commands: list[list[float]] = []
        self._sent: list[float] = []
        self._marker = excursions(start, 0.0)[0].frames["marker"][0, :3]
        self._shown = self._marker
        self._jumps: list[float] = []
        node = client.node
        subscribe(node, Topics(ARM).joint_command, self._on_command, 100)
        self._tf = node.create_publisher(TFMessage, "/tf", 10)
        node.create_timer(_CAMERA_PERIOD, self._show_marker)
        self._learner: Any = ActionClient(node, Learn, "learn")

    def timing(self, learning: bool) -> list[Figure]:
        """The period and the load over a pick-and-place; the delay while hovering at the marker."""
        meanwhile = self._learning if learning else nullcontext
        baseline = _p99(_sleeping_periods())
        goal = self._begin("place")
        with meanwhile():
            self._controller.cpu_percent()
            period, as_sent = _p99(self._periods(goal)), _p99(np.diff(self._sent))
            share = self._controller.cpu_percent() / 100
        goal = self._begin("hover")
        with meanwhile():
            self._client.wait_for(lambda: goal.feedback.progress > 0.2, "the hand to hover")
            self._jumps.clear()
            for count in range(_JUMPS):
                self._marker = self._marker + (_JUMP * (-1) ** count, 0, 0)
                self._client.spin(_JUMP_PERIOD * np.random.default_rng(count).uniform(0.9, 1.1))
            succeeded(goal.result(_TIMEOUT))
        delays = [1e3 * _reaction(np.array(self._commands), jump) for jump in self._jumps]
        key, when = ("_learning", ", while learning") if learning else ("", "")
        return [
            Figure(f"command_period_p99{key}_ms", period, f"command period, 99th percentile{when}"),
            Figure(f"command_period_sent_p99{key}_ms", as_sent, "the same, by the sender's stamps"),
            Figure(f"sleep_period_p99{key}_ms", baseline, "the same, of a loop that only sleeps"),
            Figure(
                f"command_period_over_sleep{key}",
                period / baseline,
                f"the command period's over the sleeping loop's{when}",
                "≤ 1.25",
            ),
            Figure(
                f"frame_delay{key}_ms",
                max(delays),
                f"frame's jump to changed command, worst of {len(delays)}{when}",
                "≤ 150",
            ),
            Figure(
                f"controller_core_share{key}",
                share,
                f"the controller's share of a core{when}",
                "≤ 0.3",
            ),
        ]

    def page(self) -> list[Figure]:
        """Pick-and-places without the page and with it connected, alternately."""
        processes, client = self._processes, self._client
        added = []
        for visit in range(1, _PAGE_ROUNDS + 1):
            without = _p99(self._periods(self._begin("place")))
            processes.start_node("web", self._web)
            client.wait_for(lambda n=visit: processes.log("web").count(PAGE_NOTICE) == n, "a page")
            address = processes.log("web").rpartition(PAGE_NOTICE)[2].split()[0]
            reader = f"reader{visit}"
            processes.start(reader, [sys.executable, "-m", "benchmarks.page_reader", address])
            client.wait_for(partial(processes.log, reader), "the page to connect")
            added.append(_p99(self._periods(self._begin("place"))) - without)
            if processes.log(reader).count("update") < _MIN_UPDATES:
                raise TaskError("The page did not follow the arm, so its load was not measured.")
            processes.stop(reader)
            processes.stop("web")
        each = ", ".join(f"{value:.1f}" for value in added)
        about = f"what an open page adds to the period's 99th percentile: the median of {each}"
        return [Figure("page_adds_to_period_p99_ms", float(np.median(added)), about, "≤ 1")]

    def memory(self) -> list[Figure]:
        """The controller's resident size after each of many short executions."""
        succeeded(self._begin("nod").result(_TIMEOUT))
        sizes = []
        for _ in trange(_EXECUTIONS, desc="Executing", leave=False, disable=None):
            succeeded(self._client.send(Execute, "execute").result(_TIMEOUT))
            sizes.append(self._controller.memory_info().rss / 1e6)
        growth = f"its growth over {_EXECUTIONS} executions"
        return [
            Figure("controller_memory_mb", sizes[-1], "the controller's resident memory"),
            Figure("controller_growth_mb", sizes[-1] - sizes[0], growth, "flat"),
        ]

    def _periods(self, goal: GoalHandle) -> Array:
        """The times between commands from now to the goal's end, s."""
        self._commands.clear()
        self._sent.clear()
        succeeded(goal.result(_TIMEOUT))
        return np.diff([row[0] for row in self._commands])

    def _begin(self, skill: str) -> GoalHandle:
        """Reset the scene, and return once the arm is under way."""
        client = self._client
        client.request("load_model", file=str(self._folder / f"{skill}.npz"))
        client.request("simulator/reset", seed=_SEED)
        goal = client.send(Execute, "execute", skill=skill)
        try:
            client.wait_for(lambda: goal.feedback and goal.feedback.progress, "the arm to move", 30)
        except TaskError:
            succeeded(goal.result(1.0))  # a refusal says more than the time-out
            raise
        return goal

    @contextmanager
    def _learning(self) -> Iterator[None]:
        """Have the learner fit 40 demonstrations, again as soon as it is done."""
        wanted, results = True, []

        def ask() -> None:
            accepted = self._learner.send_goal_async(Learn.Goal(skill="many"))
            accepted.add_done_callback(
                lambda _: accepted.result().get_result_async().add_done_callback(done)
            )

        def done(outcome: Any) -> None:
            results.append(outcome.result().result)
            if wanted:
                ask()

        ask()
        yield
        wanted, finished = False, len(results)
        self._client.wait_for(lambda: len(results) > finished, "the last fit")
        for result in results:
            succeeded(result)

    def _on_command(self, message: Any, info: Any) -> None:
        self._commands.append([time.monotonic(), *message.command])
        self._sent.append(1e-9 * info["source_timestamp"])

    def _show_marker(self) -> None:
        stamped = TransformStamped(child_frame_id="marker")
        stamped.header.frame_id = "base"
        at = stamped.transform.translation
        at.x, at.y, at.z = self._marker.tolist()
        if self._shown is not self._marker:
            self._shown = self._marker
            self._jumps.append(time.monotonic())
        self._tf.publish(TFMessage(transforms=[stamped]))


def _sleeping_periods() -> Array:
    """The periods of a 100 Hz loop that only sleeps, s: the jitter of the machine itself."""
    woken = []
    for _ in range(_SLEEPS):
        time.sleep(PERIOD - time.monotonic() % PERIOD)
        woken.append(time.monotonic())
    return np.diff(woken)


def _p99(periods: Array) -> float:
    """In milliseconds."""
    return 1e3 * float(np.percentile(periods, 99))


def _reaction(commands: Array, jump: float) -> float:
    """Seconds from `jump` to the first of the commands (N, time and angles) that reacts to it.

    That is the first whose second difference is over three times any in the 0.2 s before the jump.
    """
    times = commands[2:, 0]
    differences = np.linalg.norm(np.diff(commands[:, 1:], 2, axis=0), axis=1)
    before = differences[(times > jump - 0.2) & (times <= jump)].max(initial=0.0)
    changed = times[(times > jump) & (differences > 3 * before + _MIN_SECOND_DIFFERENCE)]
    if not len(changed):
        raise TaskError("The commands did not react to a jump of the frame.")
    return float(changed[0] - jump)
