"""Writes ROS 1 and ROS 2 bags for the tests of `tphsmm import`."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from tphsmm_ros.config.resources import resource


class Bag:
    """Messages whose stamps are zero unless given, to be saved in any of the formats."""

    def __init__(self, ros1):
        self.ros1, self.messages = ros1, []
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        for path in resource("interfaces").glob("*/msg/*.msg"):
            text = path.read_text().replace("builtin_interfaces/Time", "time")
            self.store.register(get_types_from_msg(text, f"{path.parts[-3]}/msg/{path.stem}"))

    def new(self, kind, *values, **fields):
        name = min(name for name in self.store.types if name.endswith(f"/{kind}"))
        return self.store.types[name](*values, **fields)

    def header(self, frame="", stamp=0):
        return self.new("Header", *[0] * self.ros1, self.new("Time", *divmod(stamp, 10**9)), frame)

    def joints(self, step, angles, topic="/robot/joint_states"):
        names, none = sorted(angles), np.zeros(0)
        position = np.array([angles[name] for name in names])
        self.add(step, topic, self.new("JointState", self.header(), names, position, none, none))

    def tf(self, step, parent, child, pose, topic="/tf", stamp=0):
        parts = self.new("Vector3", *pose[:3]), self.new("Quaternion", *pose[3:])
        transform = self.new("Transform", *parts)
        stamped = self.new("TransformStamped", self.header(parent, stamp), child, transform)
        self.add(step, topic, self.new("TFMessage", [stamped]))

    def tip(self, step, x):
        zero = self.new("Vector3", 0, 0, 0)
        pose = self.new("Pose", self.new("Point", x, 0, 0), self.new("Quaternion", 0, 1, 0, 0))
        rest = self.new("Twist", zero, zero), self.new("Wrench", zero, zero)
        message = self.new("EndpointState", self.header(), pose, *rest)
        self.add(step, "/robot/limb/left/endpoint_state", message)

    def gripper(self, step, gripping=2, position=0.0, state=""):
        flags = [1, 1, 1, 0, gripping, 0, 0, 0]
        fields = [self.new("Time", 0, 0), 0, *flags, position, 0.0, state, "", "", 0]
        self.add(
            step, "/robot/end_effector/left_gripper/state", self.new("EndEffectorState", *fields)
        )

    def add(self, step, topic, message):
        self.messages.append((1_797_000_000 * 10**9 + step * 10**7, topic, message))

    def save(self, path, storage="SQLITE3"):
        if self.ros1:
            path = path.with_suffix(".bag")
            writer, serialise = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            serialise = self.store.serialize_cdr
        with writer:
            kinds = {topic: message.__msgtype__ for _, topic, message in self.messages}
            topics = {
                topic: writer.add_connection(topic, kind, typestore=self.store)
                for topic, kind in kinds.items()
            }
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                writer.write(topics[topic], time, serialise(message, kinds[topic]))
        return path
