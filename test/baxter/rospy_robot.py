"""A node of the robot, in real rospy. It runs under the system's Python, apart from ROS 2.

The first line of input lists its topics. Each later line publishes one message, given by its
fields or as hexadecimal bytes. Each message that it hears is a line of output. All are JSON.
"""

import io
import json
import os
import sys
import threading
import time

import genpy.dynamic
import roslib.message
import rospy

JOINTS = [f"{side}_{j}" for side in ("left", "right") for j in "e0 e1 s0 s1 w0 w1 w2".split()]  # noqa: SIM905
output = threading.Lock()


def say(**line):
    with output:
        print(json.dumps(line), flush=True)


def message_class(topic):
    """Debian's own class where it has one. Either way, ROS 1 works out the md5 sum."""
    installed = roslib.message.get_message_class(topic["type"])
    return (
        installed
        or genpy.dynamic.generate_dynamic(topic["type"], topic["definition"])[topic["type"]]
    )


def fill(message, fields):
    for name, value in fields.items():
        if isinstance(value, dict):
            fill(getattr(message, name), value)
            continue
        if isinstance(value, list) and value and isinstance(value[0], dict):
            kind = message._slot_types[message.__slots__.index(name)].removesuffix("[]")
            value = [fill(roslib.message.get_message_class(kind)(), item) for item in value]
        setattr(message, name, value)
    return message


def report(message, name):
    now, raw = time.monotonic(), io.BytesIO()
    message.serialize(raw)
    fields = {slot: getattr(message, slot) for slot in message.__slots__}
    say(topic=name, fields=fields, raw=raw.getvalue().hex(), time=now)


def stream_joint_states(publisher):
    """At 100 Hz. The efforts carry each message's number and the time when it was sent."""
    names = ["head_nod", "head_pan", *JOINTS, "torso_t0"]
    zeros = [0.0] * len(names)
    rate, number = rospy.Rate(100), 0
    while not rospy.is_shutdown():
        message = publisher.data_class(name=names, position=zeros, velocity=zeros)
        message.header.stamp = rospy.Time.now()
        message.effort = [number, time.monotonic(), *zeros[2:]]
        publisher.publish(message)
        number += 1
        rate.sleep()


def main():
    setup = json.loads(sys.stdin.readline())
    rospy.init_node(setup["name"], disable_rosout=True, disable_signals=True)
    publishers, sums = {}, {}
    for topic in setup["topics"]:
        name, kind = topic["name"], message_class(topic)
        sums[topic["type"]] = kind._md5sum
        if topic["to_robot"]:
            rospy.Subscriber(name, kind, report, name, tcp_nodelay=True)
        else:
            publishers[name] = rospy.Publisher(name, kind, latch=topic["latched"], queue_size=100)
    if setup["stream"]:
        joints = publishers["/robot/joint_states"]
        threading.Thread(target=stream_joint_states, args=(joints,), daemon=True).start()
    say(sums=sums)
    for line in sys.stdin:
        order = json.loads(line)
        publisher = publishers[order["topic"]]
        message = publisher.data_class()
        if "raw" in order:
            message.deserialize(bytes.fromhex(order["raw"]))
        publisher.publish(fill(message, order.get("fields", {})))
    os._exit(0)


main()
