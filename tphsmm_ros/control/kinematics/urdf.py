"""An `ArmModel` from a robot's URDF, by Pinocchio."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel, LinkShape
from tphsmm_ros.errors import InputError

_UNLIMITED = 1e9  # rad: stands for infinity, which a URDF cannot hold


def arm_from_urdf(
    text: str, base: str, hand: str, rest: Array, source: str, folders: Sequence[Path] = ()
) -> ArmModel:
    """The arm between two links. Whatever is attached to the hand is the tool, and is left out.

    Args:
        text: the URDF.
        base: the link in whose frame poses are given.
        hand: the link along whose z axis the tool points.
        rest: (N,) a posture that is far from the limits and free of self-collision, rad.
        source: names the URDF in messages.
        folders: where to find the packages of its meshes, besides ROS's own paths.
    """
    model, geometry = _read(text, hand, source, folders)
    for link in (base, hand):
        if not model.existFrame(link, pin.BODY):
            raise InputError(f"{source} has no link '{link}'. Give this robot's description.")
    data, neutral = model.createData(), pin.neutral(model)
    pin.computeJointJacobians(model, data, neutral)
    pin.updateFramePlacements(model, data)
    flange = model.getFrameId(hand, pin.BODY)
    to_base = data.oMf[model.getFrameId(base, pin.BODY)].inverse()
    joints = list(model.supports[_joint_of(model.frames[flange])])[1:]
    columns = [model.joints[joint].idx_v for joint in joints]
    axes = [
        pin.getJointJacobian(model, data, joint, pin.LOCAL).reshape(6, -1)[3:, column]
        for joint, column in zip(joints, columns, strict=True)
    ]
    if len(joints) != len(rest) or not all(axis.any() for axis in axes):
        raise InputError(
            f"{source} has no chain of {len(rest)} revolute joints that ends at '{hand}'. Give "
            "this robot's description."
        )
    # `ArmModel` joints rotate about z, so rotate each joint's frame onto its axis.
    rotations = [_z_onto(axis) for axis in axes]
    at_zero = [to_base * data.oMi[j] * onto for j, onto in zip(joints, rotations, strict=True)]
    parents, children = [pin.SE3.Identity(), *at_zero], [*at_zero, to_base * data.oMf[flange]]
    origins = [a.actInv(b).homogeneous for a, b in zip(parents, children, strict=True)]

    shapes, others = [], []
    for part in geometry.geometryObjects:
        link, convex = model.frames[part.parentFrame].name, _convex(part.geometry)
        if part.parentJoint in joints:
            index = joints.index(part.parentJoint)
            placement = rotations[index].actInv(part.placement).homogeneous
            shapes.append(LinkShape(link, convex, placement, index))
        else:
            others.append((link, convex, part.parentJoint, part.placement.copy()))

    def body(angles: Mapping[str, float]) -> list[LinkShape]:
        """The other links' shapes. One is left out if a joint above it is not reported."""
        known, posture = {0}, neutral.copy()
        for joint in range(1, model.njoints):
            angle = angles.get(model.names[joint], math.nan)
            if model.parents[joint] in known and joint not in joints and math.isfinite(angle):
                known.add(joint)
                posture[model.joints[joint].idx_q] = angle
        pin.forwardKinematics(model, data, posture)
        return [
            LinkShape(link, convex, (to_base * data.oMi[joint] * placement).homogeneous)
            for link, convex, joint, placement in others
            if joint in known
        ]

    lower, upper = model.lowerPositionLimit[columns], model.upperPositionLimit[columns]
    return ArmModel(
        tuple(model.names[joint] for joint in joints),
        np.array(origins),
        np.where(lower > -_UNLIMITED, lower, -np.inf),
        np.where(upper < _UNLIMITED, upper, np.inf),
        model.velocityLimit[columns],
        np.asarray(rest, dtype=float),
        tuple(shapes),
        body,
    )


def _read(text: str, hand: str, source: str, folders: Sequence[Path]) -> tuple[Any, Any]:
    try:
        robot = ElementTree.fromstring(text)
        _simplify(robot, hand)
        text = ElementTree.tostring(robot, encoding="unicode")
        model = pin.buildModelFromXML(text)
    except (ElementTree.ParseError, ValueError, IndexError) as error:
        raise InputError(
            f"{source} is no usable URDF: {error}. If it is a xacro file, expand it first."
        ) from error
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    packages = [*map(str, folders), *(str(Path(prefix, "share")) for prefix in prefixes)]
    try:
        return model, pin.buildGeomFromUrdfString(
            model, text, pin.GeometryType.COLLISION, package_dirs=packages
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"{source}: a collision mesh cannot be read ({error}). Source the workspace that has "
            "its package, or name the package's parent folder in ROS_PACKAGE_PATH."
        ) from error


def _simplify(robot: ElementTree.Element, hand: str) -> None:
    """Drop the tool's shapes, and make continuous joints revolute, so that each is one angle."""
    parents = {}
    for joint in robot.findall("joint"):
        parent, child = (joint.findall(end)[0].get("link") for end in ("parent", "child"))
        parents[child] = parent
        if joint.get("type") == "continuous":
            joint.set("type", "revolute")
            limit = next(joint.iter("limit"), None)
            if limit is None:
                limit = ElementTree.SubElement(joint, "limit", effort="1", velocity="1")
            limit.attrib.update(lower=str(-_UNLIMITED), upper=str(_UNLIMITED))
    tool = {child for child, parent in parents.items() if parent == hand}
    for _ in parents:
        tool |= {child for child, parent in parents.items() if parent in tool}
    for link in robot.findall("link"):
        for shape in link.findall("collision") if link.get("name") in tool else ():
            link.remove(shape)


def _convex(geometry: Any) -> Any:
    """A primitive shape unchanged, or the convex hull of a mesh."""
    if hasattr(geometry, "buildConvexHull"):
        geometry.buildConvexHull(True, "Qt")
        geometry = geometry.convex
    geometry = geometry.clone()
    geometry.computeLocalAABB()
    return geometry


def _z_onto(axis: Array) -> pin.SE3:
    rotation = pin.Quaternion.FromTwoVectors(np.array([0.0, 0.0, 1.0]), np.array(axis))
    return pin.SE3(rotation.matrix(), np.zeros(3))


def _joint_of(frame: pin.Frame) -> int:
    """Pinocchio 2, the last for numpy 1, has another name for a frame's joint."""
    return frame.parentJoint if hasattr(frame, "parentJoint") else frame.parent
