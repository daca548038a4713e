"""Converts messages between ROS 1's and ROS 2's serialization, with `rosbags`."""

from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from tphsmm_ros.config.resources import resource
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError

MAX_SEQUENCE_LENGTH = 4096


class Codec:
    """The converter for one message type.

    Attributes:
        ros1_type: its name in ROS 1.
        definition: its full ROS 1 definition.
        md5: the checksum by which ROS 1 nodes agree on that definition.
    """

    def __init__(self, ros2_type: str) -> None:
        self._type = ros2_type
        self._store = _store(ros1=False)
        self.ros1_type = ros2_type.replace("/msg/", "/")
        self.definition, self.md5 = _store(ros1=True).generate_msgdef(ros2_type)

    def header(self, node_name: str, topic_name: str) -> dict[str, str]:
        """The fields that both ends of a connection send."""
        return {
            "callerid": node_name,
            "topic": topic_name,
            "type": self.ros1_type,
            "md5sum": self.md5,
            "message_definition": self.definition,
        }

    def decode(self, payload: bytes) -> Any:
        """A plain object with ROS 2's field names, from ROS 1 bytes.

        Decoding in full keeps out bad text and booleans, on which a ROS 2 subscriber would die.
        """
        try:
            cdr = self._store.ros1_to_cdr(payload, self._type)
            return self._store.deserialize_cdr(cdr, self._type)
        except SerdeError as error:
            raise BridgeError(f"a {self.ros1_type} is malformed: {error}") from error

    def to_cdr(self, message: Any) -> bytes:
        """ROS 2 bytes from a decoded message."""
        return bytes(self._store.serialize_cdr(message, self._type))

    def from_cdr(self, cdr: bytes) -> bytes:
        """ROS 1 bytes from ROS 2 bytes."""
        try:
            return bytes(self._store.cdr_to_ros1(cdr, self._type))
        except SerdeError as error:
            raise BridgeError(f"a {self._type} is malformed: {error}") from error


@cache
def _store(ros1: bool) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    store.max_sequence_length = MAX_SEQUENCE_LENGTH
    types = {}
    for file in resource("interfaces").glob("*/msg/*.msg"):
        text = file.read_text()
        if ros1:  # the only name that the port to ROS 2 changed
            text = text.replace("is_input_only", "isInputOnly")
        types.update(get_types_from_msg(text, f"{file.parents[1].name}/msg/{file.stem}"))
    store.register(types)
    return store
