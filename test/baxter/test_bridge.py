"""The bridge against a real ROS 1 master and real rospy nodes."""

import signal
import socket
import struct
import time
from collections import defaultdict
from dataclasses import replace
from urllib.parse import urlsplit

import psutil
import pytest
from baxter.ros1_graph import LEFT, Graph, until

from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.ros1 import rpc
from tphsmm_ros.robots.baxter.ros1.bridge import Bridge, master_address
from tphsmm_ros.robots.baxter.ros1.messages import Codec

# As a live robot with software 1.2.0 reports them, or as its SDK's definitions give them.
ROBOT_SUMS = {
    "baxter_core_msgs/AssemblyState": "356d9dd237ce73b2667da9235f541933",
    "baxter_core_msgs/CollisionDetectionState": "7bde38c182b4d08fdc0635b116f65d04",
    "baxter_core_msgs/DigitalIOState": "29d0be3859dae81a66b28f167ecec98c",
    "baxter_core_msgs/DigitalOutputCommand": "23f05028c1a699fb83e22401228c3a9e",
    "baxter_core_msgs/EndEffectorCommand": "c003234e90416f2ca02ac7837c42cbb7",
    "baxter_core_msgs/EndEffectorProperties": "21b83773ab9a35216d11e427573c76cc",
    "baxter_core_msgs/EndEffectorState": "ade777f069d738595bc19e246b8ec7a0",
    "baxter_core_msgs/EndpointState": "44bea01d596ff699fa1447bec34167ac",
    "baxter_core_msgs/JointCommand": "19bfec8434dd568ab3c633d187c36f2e",
    "sensor_msgs/JointState": "3066dcd76a6cfaef579bd0f34173e9fd",
    "std_msgs/Bool": "8b94c1b53db61fb6aed406028ad6332a",
    "std_msgs/Empty": "d41d8cd98f00b204e9800998ecf8427e",
    "std_msgs/Float64": "fdb28210bfa9d7c91146260178d9a584",
    "tf2_msgs/TFMessage": "94810edda583a504dfda3829e70d7eec",
}


class Listening(Bridge):
    def __init__(self, robot):
        self.heard = defaultdict(list)
        super().__init__(robot, "left", lambda topic, message: self.heard[topic].append(message))

    def working(self):
        return not self.status().diagnosis()[0]

    def command(self, angle):
        """One joint's setpoint, packed by hand."""
        return self.send(LEFT.joint_command, struct.pack("<iIdII7s", 1, 1, angle, 1, 7, b"left_s0"))


@pytest.fixture
def bridge(graph):
    bridge = Listening(graph.robot)
    yield bridge
    bridge.close()


def angles(node):
    return [line["fields"]["command"][0] for line in node.heard[LEFT.joint_command.name]]


def deliver(bridge, node, angle):
    """Send until it arrives, so that everything sent before has arrived too."""
    until(lambda: bridge.command(angle) and (time.sleep(0.05) or angle in angles(node)))


def transform(parent, child, x):
    pose = {"translation": {"x": x}, "rotation": {"w": 1.0}}
    return {"header": {"frame_id": parent}, "child_frame_id": child, "transform": pose}


def test_our_checksums_are_the_robots():
    codecs = [Codec(topic.type) for topic in LEFT.all()]
    assert {codec.ros1_type: codec.md5 for codec in codecs} == ROBOT_SUMS


@pytest.mark.real_time
def test_messages_cross_both_ways_field_for_field(graph, bridge):
    node = graph.start_node()
    assert node.sums == ROBOT_SUMS
    until(lambda: bridge.working() and all(bridge.status().publishers.values()))
    fields = {"id": 65538, "gripping": 2, "position": 9.25, "state": "{}", "command_sequence": 9}
    node.publish(LEFT.gripper_state, timestamp={"secs": 12, "nsecs": 34}, **fields)
    node.publish(LEFT.cuff, state=1, isInputOnly=True)
    node.publish(LEFT.tf, transforms=[transform("/base", "/plate", 0.5)])
    deliver(bridge, node, 0.25)

    (gripper,) = until(lambda: bridge.heard[LEFT.gripper_state])
    assert {name: getattr(gripper, name) for name in fields} == fields
    assert (gripper.timestamp.sec, gripper.timestamp.nanosec) == (12, 34)
    (cuff,) = until(lambda: bridge.heard[LEFT.cuff])
    assert (cuff.state, cuff.is_input_only) == (1, True)
    (plate,) = until(lambda: bridge.heard[LEFT.tf])[0].transforms
    assert (plate.header.frame_id, plate.child_frame_id) == ("base", "plate")
    assert plate.transform.translation.x == 0.5
    sent = node.heard[LEFT.joint_command.name][0]["fields"]
    assert sent == {"mode": 1, "command": [0.25], "names": ["left_s0"]}


def test_every_publisher_is_read_whether_it_came_before_or_after(graph):
    graph.start_node()
    bridge = Listening(graph.robot)
    until(bridge.working)
    fingers = graph.start_node("end_effector_publisher", [LEFT.joint_states], stream=False)
    until(lambda: bridge.status().publishers[LEFT.joint_states.name] == 2)

    def both_are_heard():
        # rospy drops what is published before it has finished its own side of the connection.
        fingers.publish(LEFT.joint_states, name=["finger"], position=[0.01])
        return {len(m.name) for m in bridge.heard[LEFT.joint_states][:]} == {1, 17}

    until(both_are_heard)
    bridge.close()
    assert "tphsmm" not in str(rpc.call(graph.master, "getSystemState", "/test"))


@pytest.mark.real_time
def test_latched_messages_reach_late_joiners_on_both_sides(graph, bridge):
    bridge.send(LEFT.speed_ratio, struct.pack("<d", 0.1))
    latching = [replace(topic, latched=not topic.to_robot) for topic in LEFT.all()]
    node = graph.start_node(table=latching, stream=False)
    other = graph.start_node("camera", [LEFT.tf_static], stream=False)
    node.publish(LEFT.gripper_properties, ui_type=2)
    node.publish(LEFT.robot_state, enabled=True)
    node.publish(LEFT.open_button, state=0)
    node.publish(LEFT.tf_static, transforms=[transform("base", "torso", 0.0)])
    other.publish(LEFT.tf_static, transforms=[transform("torso", "camera", 1.0)])
    assert until(lambda: node.heard[LEFT.speed_ratio.name])[0]["fields"] == {"data": 0.1}

    late = Listening(graph.robot)
    until(lambda: len(late.heard[LEFT.tf_static]) == 2 and len(late.heard) == 4)
    late.heard.clear()
    late.repeat_latched()
    late.close()
    assert set(late.heard) == {LEFT.gripper_properties, LEFT.open_button, LEFT.tf_static}
    assert late.heard[LEFT.gripper_properties][0].ui_type == 2
    statics = late.heard[LEFT.tf_static][0].transforms
    assert {each.child_frame_id for each in statics} == {"torso", "camera"}


@pytest.mark.parametrize("outage", ["reboot", "node killed", "node frozen"])
@pytest.mark.real_time
def test_nothing_sent_during_an_outage_arrives_after_it(graph, bridge, outage):
    node = graph.start_node()
    bridge.send(LEFT.speed_ratio, struct.pack("<d", 0.1))
    deliver(bridge, node, 1.0)
    if outage == "reboot":
        graph.power_off()
    else:
        node.process.send_signal(signal.SIGSTOP if outage == "node frozen" else signal.SIGKILL)
    until(lambda: not bridge.status().hears_robot)
    dropped = bridge.status().dropped
    assert not any(bridge.command(2.0) for _ in range(50))
    assert bridge.status().dropped == dropped + 50

    if outage == "reboot":
        graph.start_master()
    if outage == "node frozen":
        node.process.send_signal(signal.SIGCONT)
    else:
        node = graph.start_node()
    deliver(bridge, node, 3.0)
    assert set(angles(node)) == ({1.0, 3.0} if outage == "node frozen" else {3.0})
    assert until(lambda: node.heard[LEFT.speed_ratio.name])[0]["fields"] == {"data": 0.1}


@pytest.mark.real_time
def test_losing_the_master_alone_cuts_the_bridge(graph, bridge):
    node = graph.start_node()
    deliver(bridge, node, 1.0)
    graph.master_process.kill()
    until(lambda: "no connection to the robot's master" in bridge.status().diagnosis()[0])
    assert not bridge.command(2.0)


@pytest.mark.real_time
def test_a_subscriber_that_falls_behind_is_dropped_and_later_served_again(graph, bridge):
    graph.start_node(table=[LEFT.joint_states])
    slow = graph.start_node("slow", [LEFT.joint_command], stream=False)
    deliver(bridge, slow, 1.0)
    slow.process.send_signal(signal.SIGSTOP)
    until(
        lambda: (
            not all(bridge.command(2.0) for _ in range(1000)) and not bridge.status().robot_listens
        )
    )
    slow.process.send_signal(signal.SIGCONT)
    deliver(bridge, slow, 3.0)


@pytest.mark.real_time
def test_a_subscriber_that_leaves_disturbs_no_other(graph, bridge):
    node = graph.start_node()
    onlooker = graph.start_node("onlooker", [LEFT.joint_command], stream=False)
    deliver(bridge, onlooker, 1.0)
    onlooker.kill()
    for angle in range(2, 20):
        deliver(bridge, node, float(angle))
        assert bridge.status().robot_listens


def test_another_definition_is_refused_and_named(graph, bridge):
    wrong = [replace(t, type="std_msgs/msg/Bool") for t in (LEFT.cuff, LEFT.joint_command)]
    graph.start_node(table=[LEFT.joint_states, *wrong])
    until(lambda: len(bridge.status().problems) == 2)
    problems = " ".join(bridge.status().problems)
    assert LEFT.cuff.name in problems and "baxter_core_msgs/JointCommand" in problems
    assert not bridge.status().robot_listens


def test_it_listens_on_one_address_and_to_the_robot_only(graph, bridge):
    node = graph.start_node()
    deliver(bridge, node, 1.0)
    publishers = dict(rpc.call(graph.master, "getSystemState", "/test")[0])
    (name,) = publishers[LEFT.joint_command.name]
    calls = urlsplit(rpc.call(graph.master, "lookupNode", "/test", name)).port
    request = ("/test", LEFT.joint_command.name, [["TCPROS"]])
    data = rpc.call(("127.0.0.1", calls), "requestTopic", *request)[2]

    bound = {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}
    assert {(host, port) for host, port in bound if port in (calls, data)} == {
        ("127.0.0.1", calls),
        ("127.0.0.1", data),
    }
    for port in (calls, data):
        with socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.3", 0)) as rejected:
            assert rejected.recv(1) == b""
    assert "127.0.0.3 was turned away" in bridge.status().problems[0]


def test_a_robot_that_cannot_connect_back_is_told_from_one_that_can(graph, tmp_path):
    # Connections to 127.0.0.2 work, but its own come from 127.0.0.1, as if through a NAT.
    with Graph(tmp_path, "127.0.0.2") as hidden:
        hidden.start_node()
        bridge = Listening(hidden.robot)
        until(lambda: bridge.status().hears_robot and bridge.status().problems)
        fault, remedy = bridge.status().diagnosis()
        bridge.close()
    assert "has not connected back to 127.0.0.1" in fault and "firewall" in remedy


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("baxter.local", ("baxter.local", 11311)),
        ("127.0.0.1:5", ("127.0.0.1", 5)),
        ("http://localhost:11311/", ("localhost", 11311)),
    ],
)
def test_ways_to_name_a_robot(text, address):
    assert master_address(text) == address


@pytest.mark.parametrize("text", ["", ":1", "a:b", "a:0", "a:99999", "a b", "a..b", "[", "a\x00"])
def test_there_is_no_default_robot(text):
    with pytest.raises(InputError, match="names no robot"):
        master_address(text)
