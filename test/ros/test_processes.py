"""Private domains, and children that do not outlive their parent."""

import os
import signal
import sys
import threading

import psutil
import pytest
import rclpy
from rclpy.context import Context
from rclpy.signals import SignalHandlerOptions

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.bootstrap import isolation
from tphsmm_ros.ros.bootstrap.isolation import private_domain
from tphsmm_ros.ros.launch import processes as module
from tphsmm_ros.ros.runtime.client import Client, connect

PARENT = """
import time
from tphsmm_ros.ros.launch.processes import Processes
with Processes() as processes:
    print(processes.start("child", ["sleep", "100"]).pid, flush=True)
    time.sleep(100)
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_its_parent(processes, client, how):
    processes.start("parent", [sys.executable, "-c", PARENT])
    child = psutil.Process(int(client.wait_for(lambda: processes.log("parent"), "the child")))
    processes.stop("parent", how)
    assert client.wait_for(lambda: has_ended(child), "the child to end")


def test_a_child_that_ignores_the_signal_is_killed(processes, client, monkeypatch):
    monkeypatch.setattr(module, "GRACE_SECONDS", 0.2)
    processes.start("deaf", ["sh", "-c", "trap '' INT; echo ready; sleep 100"])
    client.wait_for(lambda: processes.log("deaf"), "the trap")
    assert processes.stop("deaf") == -signal.SIGKILL


def test_a_wait_ends_with_the_log_of_a_child_that_died(processes, client):
    processes.start("frail", ["sh", "-c", "echo out of luck; exit 3"])
    with pytest.raises(TaskError, match="frail ended with code 3.\nout of luck"):
        client.wait_for(lambda: False, "nothing")


def test_a_private_domain_shuts_out_the_users_settings_and_restores_them(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "127.0.0.2")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    before = dict(os.environ)
    with private_domain() as domain:
        assert os.environ["ROS_DOMAIN_ID"] == str(domain) != before["ROS_DOMAIN_ID"]
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in os.environ
    assert dict(os.environ) == before


def test_a_domain_that_is_claimed_or_has_a_node_is_never_chosen(monkeypatch):
    def assert_refused(domain):
        with monkeypatch.context() as patch, pytest.raises(TaskError, match="in use"):
            patch.setattr(isolation, "_DOMAINS", [domain])
            patch.setenv("ROS_DOMAIN_ID", "0")
            private_domain().__enter__()

    with private_domain() as domain:
        assert_refused(domain)
        with connect():
            assert isolation._has_participants(domain)
        assert not isolation._has_participants(domain)


def test_a_command_joins_hidden_nodes_unless_others_are_in_the_open(monkeypatch):
    def joins():
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
        isolation.join_hidden_nodes()
        return os.environ["ROS_LOCALHOST_ONLY"] == "1"

    with private_domain():
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
        with isolation.announced("simulator"):
            with private_domain():
                assert not joins()
            assert joins()
            monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
            with isolation.announced("controller"):
                assert not joins()
        assert not joins()


def test_a_wait_ends_with_a_plain_error_when_ros_is_shut_down(processes):
    context = Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    client = Client(context, 60.0, lambda: None)
    threading.Timer(0.1, context.try_shutdown).start()
    with pytest.raises(TaskError, match="shut down"):
        client.wait_for(lambda: False, "nothing")


def test_a_ctrl_c_that_rclpy_wraps_in_another_error_is_still_a_ctrl_c(client):
    def convert():
        raise TypeError("Unable to convert function return value") from KeyboardInterrupt()

    client.node.create_timer(0.01, convert)
    with pytest.raises(KeyboardInterrupt):
        client.spin(5.0)
