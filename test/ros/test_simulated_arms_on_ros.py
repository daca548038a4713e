"""The simulated UR5 and Panda, as the ros2_control driver meets them."""

import time

import numpy as np
import pytest
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tphsmm_ros.control.robot import Command
from tphsmm_ros.control.status import Reason
from tphsmm_ros.robots.driver import open_driver
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.ros.bootstrap.environment import provide
from tphsmm_ros.ros.runtime.robot import arm_model


@pytest.mark.real_time
@pytest.mark.parametrize("name", ["ur", "franka"])
@pytest.mark.slow
def test_the_driver_moves_it_grips_and_hears_it_stop(processes, client, name):
    profile = load_profile(name)
    provide(profile.message_packages)
    processes.start_node("simulator", {"profile": name})
    model = arm_model(client.node, profile, "")
    driver = open_driver(client.node, profile, "", time.monotonic, commands=True, model=model)

    def reports(condition, what):
        return client.wait_for(lambda: (state := driver.state()) and condition(state), what)

    reports(lambda s: not s.fault and s.wrench is not None and s.gripper, "a healthy arm")
    reports(lambda s: not s.gripper.fault, "the gripper's action")
    for close in (True, False):
        driver.send(Command(close_gripper=close))
        reports(lambda s, close=close: s.gripper.settled and s.gripper.closed == close, "fingers")
        assert driver.gripper_closed() == pytest.approx(float(close), abs=0.02)

    # Another program's trajectory, with the joints in another order.
    goal = driver.state().joints + np.linspace(0.02, 0.08, len(model.rest))
    point = JointTrajectoryPoint(positions=goal[::-1].tolist(), velocities=[0.0] * len(goal))
    point.time_from_start.sec = 1
    publisher = client.node.create_publisher(JointTrajectory, f"/{profile.controller.topic}", 1)
    client.wait_for(publisher.get_subscription_count, "the controller")
    publisher.publish(JointTrajectory(joint_names=model.joint_names[::-1], points=[point]))
    reports(lambda s: np.abs(s.joints - goal).max() < 1e-3, "the arm to arrive")

    client.request("simulator/inject", name="protective_stop", value=1.0)
    reason = Reason.PROTECTIVE_STOP if name == "ur" else Reason.CONTROLLER_INACTIVE
    reports(lambda s: s.fault and s.fault.reason is reason, "the stop")
    assert "Traceback" not in processes.log("simulator")
