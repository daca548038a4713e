"""ROS 2 publishers and subscriptions for Baxter's topics, with QoS that every bridge matches."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from tphsmm_ros.robots.baxter.topics import Topic


def message_class(topic: Topic) -> Any:
    """The ROS 2 class of the topic's messages."""
    package, _, name = topic.type.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def subscribe(
    node: Node,
    topic: Topic,
    callback: Callable[[Any], Any],
    depth: int = 1,
    *,
    raw: bool = False,
    latched: bool = False,
) -> Any:
    """Subscribe with best-effort QoS, which matches every publisher.

    Args:
        node: the subscribing node.
        topic: the topic.
        callback: called with each message.
        depth: the length of the queue.
        raw: deliver the serialized bytes instead of a message object.
        latched: use transient-local QoS, which matches only latching publishers and gets their
            past messages too.
    """
    if latched:
        qos = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    else:
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    return node.create_subscription(message_class(topic), topic.name, callback, qos, raw=raw)


def advertise(node: Node, topic: Topic, depth: int = 1, reliable: bool = True) -> Any:
    """Create a publisher. Only a latched topic keeps its last message for late subscribers.

    Args:
        node: the publishing node.
        topic: the topic.
        depth: the length of the queue.
        reliable: reliable QoS, which matches every subscriber; otherwise best effort.
    """
    qos = QoSProfile(depth=depth)
    if topic.latched:
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    elif not reliable:
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    return node.create_publisher(message_class(topic), topic.name, qos)
