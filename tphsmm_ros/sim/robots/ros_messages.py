"""The ROS messages that every simulated robot publishes."""

from collections import deque
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP


def stamp_at(seconds: float) -> Time:
    """Convert seconds to a stamp; zero for a time before the epoch."""
    sec, nanosec = divmod(round(max(seconds, 0.0) * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def joint_state(positions: dict[str, float], stamp: Time) -> JointState:
    """Make a message of positions, rad or m, by the joints' names."""
    message = JointState(name=list(positions), position=list(positions.values()))
    message.header.stamp = stamp
    return message


def fill_pose(position: Any, orientation: Any, pose: Pose) -> None:
    """Copy a pose into the two parts of a message.

    Args:
        position: a Point or Vector3.
        orientation: a Quaternion.
        pose: (7,) the values.
    """
    position.x, position.y, position.z = pose[:3].tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = pose[3:].tolist()


class CameraPublisher:
    """Publishes a simulation's detections through a `publisher` of TFMessage."""

    def __init__(self, publisher: Any, simulation: Simulation) -> None:
        self._publisher, self._simulation = publisher, simulation
        self._step_times: deque[float] = deque(maxlen=round(simulation.camera.delay / STEP) + 2)

    def publish(self, now: float) -> None:
        """Call this once for each step, which ended at `now` on the ROS clock, s."""
        simulation, times, transforms = self._simulation, self._step_times, []
        times.appendleft(now)
        for parent, child, pose, age in simulation.readings.transforms:
            # Steps jitter on the ROS clock, so look up when that step was published.
            image_time = times[min(round(age / STEP), len(times) - 1)]
            transform = TransformStamped(child_frame_id=child)
            transform.header.frame_id = parent
            transform.header.stamp = stamp_at(image_time + simulation.sensors.clock_skew)
            fill_pose(transform.transform.translation, transform.transform.rotation, pose)
            transforms.append(transform)
        if transforms:
            self._publisher.publish(TFMessage(transforms=transforms))
