"""Puts the simulator node behind a real rospy node: `python -m baxter.relay FOLDER MASTER_PORT`.

It runs on the simulator's ROS 2 domain, which nothing under test can see. The rospy node is its
child, and dies with it.
"""

import sys
from functools import partial

from baxter.ros1_graph import LEFT, Graph
from rclpy.node import Node

from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.ros.runtime.lifetime import run_node


def relay():
    node = Node("relay")
    robot = Graph(sys.argv[1], port=int(sys.argv[2])).start_node(stream=False)
    outlets = {}

    def report(topic, codec, cdr):
        robot.publish_bytes(topic, codec.from_cdr(cdr))

    def command(line):
        publisher, codec = outlets[line["topic"]]
        publisher.publish(codec.to_cdr(codec.decode(bytes.fromhex(line["raw"]))))

    for topic in LEFT.all():
        if topic.to_robot:
            outlets[topic.name] = advertise(node, topic), Codec(topic.type)
        else:
            subscribe(node, topic, partial(report, topic, Codec(topic.type)), depth=10, raw=True)
    robot.on_heard = command
    return node


if __name__ == "__main__":
    run_node(relay)
