"""Debian's real rosmaster and rospy on loopback, each in a process of its own."""

import json
import socket
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path

from tphsmm_ros.robots.baxter.ros1 import rpc
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.topics import Topics

SYSTEM_PYTHON = "/usr/bin/python3"
ABSENT = (
    "ROS 1 is absent: install python3-rospy python3-rosmaster python3-sensor-msgs python3-tf2-msgs"  # noqa: E501
)
LEFT = Topics("left")


@cache
def installed():
    check = [SYSTEM_PYTHON, "-c", "import rospy, rosmaster, sensor_msgs.msg, tf2_msgs.msg"]
    return (
        Path(SYSTEM_PYTHON).exists()
        and subprocess.run(check, env={}, capture_output=True).returncode == 0
    )


def until(condition, seconds=60.0):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.01)
    return value


class Graph:
    """A master and its nodes. It can be stopped, and started again on the same port."""

    def __init__(self, folder, host="127.0.0.1", port=None):
        with socket.create_server((host, 0)) as free:
            self.master = host, port or free.getsockname()[1]
        self.robot = "{}:{}".format(*self.master)
        self._environment = {
            "ROS_MASTER_URI": f"http://{self.robot}",
            "ROS_IP": host,
            "ROS_HOME": str(folder),
            "HOME": str(folder),
        }
        self._processes = []

    def __enter__(self):
        self.start_master()
        return self

    def __exit__(self, *_):
        self.power_off()

    def start_master(self):
        code = "import rosmaster; rosmaster.rosmaster_main()"
        self.master_process = self._spawn("-c", code, "--core", "-p", str(self.master[1]))
        until(self._answers)

    def start_node(self, name="realtime_loop", table=None, stream=True):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = self._spawn(str(Path(__file__).with_name("rospy_robot.py")), **pipes)
        return RobotNode(process, name, LEFT.all() if table is None else table, stream)

    def power_off(self):
        while self._processes:
            process = self._processes.pop()
            process.kill()
            process.wait()

    def _spawn(self, *arguments, **options):
        command = [SYSTEM_PYTHON, *arguments]
        self._processes.append(subprocess.Popen(command, env=self._environment, **options))
        return self._processes[-1]

    def _answers(self):
        with suppress(OSError):
            return rpc.call(self.master, "getUri", "/test")


class RobotNode:
    """The handle on one rospy_robot.py. `heard` lists, by topic name, what it has received."""

    def __init__(self, process, name, table, stream):
        self.process = process
        self.heard = defaultdict(list)
        self.on_heard = None
        self._writing = threading.Lock()
        self._sums = {}
        codecs = [Codec(topic.type) for topic in table]
        described = [
            vars(topic) | {"type": codec.ros1_type, "definition": codec.definition}
            for topic, codec in zip(table, codecs, strict=True)
        ]
        self._write(name=name, topics=described, stream=stream)
        threading.Thread(target=self._listen, daemon=True).start()
        self.sums = until(lambda: self._sums)

    def publish(self, topic, **fields):
        self._write(topic=topic.name, fields=fields)

    def publish_bytes(self, topic, payload):
        self._write(topic=topic.name, raw=payload.hex())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _write(self, **line):
        with self._writing, suppress(BrokenPipeError):
            print(json.dumps(line), file=self.process.stdin, flush=True)

    def _listen(self):
        with self.process.stdout as lines:
            for text in filter(lambda text: text.endswith("\n"), lines):
                line = json.loads(text)
                if "sums" in line:
                    self._sums = line["sums"]
                    continue
                self.heard[line["topic"]].append(line)
                if self.on_heard:
                    self.on_heard(line)
