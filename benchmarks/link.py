"""Loss and delay through the bridge, at 100 Hz both ways, against a real rosmaster and rospy.

    ./run exec python benchmarks/link.py [--seconds 300] [--json]

A delay runs from `publish` in one ROS to the callback in the other, on the clock that the
processes share. It includes both transports, so the bridge itself adds less.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from tqdm import tqdm

from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.topics import POSITION_MODE, Topics
from tphsmm_ros.ros.bootstrap.environment import prepare
from tphsmm_ros.ros.bootstrap.isolation import private_domain
from tphsmm_ros.ros.launch.processes import Processes

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from baxter import ros1_graph  # noqa: E402

RATE = 100
LEFT = Topics("left")


def measure(seconds: float) -> dict[str, Any]:
    """Loss and delay in each direction, and the bridge's share of a core."""
    prepare()
    from baxter_core_msgs.msg import JointCommand

    from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
    from tphsmm_ros.ros.runtime.client import connect

    count = round(seconds * RATE)
    states: list[tuple[float, float]] = []
    sent = 0
    with (
        tempfile.TemporaryDirectory() as folder,
        ros1_graph.Graph(folder) as graph,
        private_domain(),
        Processes(Path(folder)) as processes,
        connect(60.0, processes.check) as client,
    ):
        robot = graph.start_node()
        heard = robot.heard[LEFT.joint_command.name]
        link = psutil.Process(processes.start_node("link", {"robot": graph.robot}).pid)
        publisher = advertise(client.node, LEFT.joint_command)
        names = joint_names("left")

        def command() -> None:
            nonlocal sent
            values = [float(sent), time.monotonic(), *[0.0] * 5]
            publisher.publish(JointCommand(mode=POSITION_MODE, names=names, command=values))
            sent += 1

        def hear(message: Any) -> None:
            states.append((message.effort[0], time.monotonic() - message.effort[1]))

        subscribe(client.node, LEFT.joint_states, hear, depth=100)
        client.node.create_timer(1 / RATE, command)
        client.wait_for(lambda: min(len(heard), len(states)) > RATE, "the bridge")
        first_command, first_state = sent, states[-1][0] + 1
        link.cpu_percent()
        with tqdm(total=count, unit="message", disable=None) as bar:
            while min(sent - first_command, states[-1][0] - first_state) < count:
                before = len(states)
                client.spin(1.0)
                client.wait_for(lambda: len(states) > before, "joint states")  # noqa: B023
                bar.update(min(sent - first_command, count) - bar.n)
        client.spin(0.5)
        share = link.cpu_percent() / 100
    commands = [(c[0], line["time"] - c[1]) for line in heard for c in [line["fields"]["command"]]]
    return {
        "to_robot": _summary(commands, first_command, count),
        "from_robot": _summary(states, first_state, count),
        "link_core_share": round(share, 3),
    }


def _summary(arrivals: list[tuple[float, float]], first: float, count: int) -> dict[str, float]:
    delays = {number: delay for number, delay in arrivals if first <= number < first + count}
    median, p99, worst = (1000 * np.percentile(list(delays.values()), [50, 99, 100])).tolist()
    return {
        "sent": count,
        "lost": count - len(delays),
        "median_ms": round(median, 2),
        "p99_ms": round(p99, 2),
        "max_ms": round(worst, 2),
    }


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=300.0)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    if not ros1_graph.installed():
        sys.exit(ros1_graph.ABSENT)
    figures = measure(args.seconds)
    lines = (f"{name}: {value}" for name, value in figures.items())
    print(json.dumps(figures, indent=2) if args.json else "\n".join(lines))


if __name__ == "__main__":
    main()
