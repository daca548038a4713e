"""An arm on a stand beside the table: its `robot_description`, and its rigid bodies."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, parse, tostring

import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel, LinkShape
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.sim.robot_interface import RobotDescription
from tphsmm_ros.sim.robots import fingers
from tphsmm_ros.sim.robots.robot_data import robots_folder, with_inertia
from tphsmm_ros.sim.robots.ros2_control.designs import ArmDesign
from tphsmm_ros.sim.robots.ros2_control.motors import SERVO_LAG
from tphsmm_ros.sim.world.bodies import Body, Joint, Mesh, Shape, shifted
from tphsmm_ros.sim.world.objects import FLOOR, GREY

_WRIST_JOINTS = 3
_ARM_DRIVE, _WRIST_DRIVE = (10000.0, 2.0), (2000.0, 0.6)  # stiffness, N m/rad, and armature, kg m²
_STAND_WIDTH = 0.2  # m
_ENCODER_STEP = 2 * np.pi / 2**20  # rad


@cache
def robot_description(design: ArmDesign, profile: Profile) -> str:
    """The arm's URDF, with the profile's names and without the maker's gripper.

    Its root is the profile's base frame, and the arm is fixed in that at `design.mount`.
    """
    original, arm = parse(robots_folder() / design.urdf).getroot(), profile.arms[0]
    links = {link.attrib["name"]: link for link in original.findall("link")}
    joints_by_child = {
        _first(each, "child").attrib["link"]: each for each in original.findall("joint")
    }
    chain: list[Element] = []
    name = design.flange
    while name != design.root:
        chain.insert(0, joints_by_child[name])
        name = _first(chain[0], "parent").attrib["link"]
    revolute = [joint for joint in chain if joint.get("type") == "revolute"]
    if len(revolute) != len(arm.joints):
        raise InputError(f"The simulated {design.name} has {len(revolute)} joints. List as many.")
    for joint, name in zip(revolute, arm.joints, strict=True):
        joint.set("name", name)

    robot = Element("robot", name=design.name)
    robot.extend([links[design.root], *chain])
    robot.extend(links[_first(joint, "child").attrib["link"]] for joint in chain)
    renamed = {design.root: "arm_base", design.flange: "flange"}
    for element in robot.iter():
        for key, value in element.attrib.items():
            value = value.replace(
                "package://example-robot-data/robots", f"file://{robots_folder()}"
            )
            element.set(key, renamed.get(value, value))
    yaw = design.tool_yaw - profile.tool_yaw
    _fix(robot, profile.base_frame, "arm_base", xyz=" ".join(map(str, design.mount)))
    _fix(robot, "flange", arm.flange_links[0], rpy=f"0 0 {yaw}")
    for name in (profile.base_frame, arm.flange_links[0]):
        SubElement(robot, "link", name=name)
    return tostring(robot, encoding="unicode")


@cache
def describe(design: ArmDesign, profile: Profile, tip_length: float) -> RobotDescription:
    """Describe the arm to the simulation. Its kinematics are exact.

    Args:
        design: the arm.
        profile: gives its names, its rest posture, and the limits that the controller keeps to.
        tip_length: distance from the flange to the tip, m.
    """
    urdf = robot_description(design, profile)
    arm = profile.arm_model_from("", urdf, f"the simulated {design.name}")
    model = pin.buildModelFromXML(urdf)
    data = model.createData()
    pin.framesForwardKinematics(model, data, pin.neutral(model))
    # `ArmModel` has turned each joint's frame, so that the joint rotates about z.
    to_link = np.linalg.inv(Kinematics(arm, 0.0).joint_frames(pin.neutral(model)))
    links = [
        with_inertia(_link(arm, index), (pin.SE3(to_link[index]) * placement).act(inertia))
        for index, (placement, inertia) in enumerate(
            zip(data.oMi[1:], model.inertias[1:], strict=True)
        )
    ]
    meshes = []
    visible = (link for link in fromstring(urdf).iter("link") if link.find("visual") is not None)
    # One link stands on the stand, and each further one follows a joint.
    for link, body, transform in zip(
        visible, ("", *arm.joint_names), (np.eye(4), *to_link), strict=True
    ):
        file = _first(link, "visual/geometry/mesh").attrib["filename"].removeprefix("file://")
        placement = data.oMf[model.getFrameId(link.attrib["name"], pin.BODY)].homogeneous
        meshes.append(Mesh(Path(file), body, transform @ placement))
    return RobotDescription(
        nominal=arm,
        actual=arm,
        links=(*links[:-1], *_with_gripper(links[-1], arm.origins[-1], tip_length)),
        fixed_bodies=(_stand(design),),
        meshes=tuple(meshes),
        elbow_link=design.elbow_link,
        swivel_angles=np.array(design.swivel_angles),
        elbow_up_posture=np.array(design.elbow_up_posture),
        base_frame=profile.base_frame,
        robot_frames=f"{profile.robot_frames}|hand_camera",
        camera_frame="hand_camera",
        camera_offset=np.array([0.038, 0.012, 0.015 - tip_length]),
        encoder_step=_ENCODER_STEP,
        clock_skew=0.0,
    )


def _link(arm: ArmModel, index: int) -> Body:
    names = arm.joint_names
    stiffness, armature = _ARM_DRIVE if index < len(names) - _WRIST_JOINTS else _WRIST_DRIVE
    limits = arm.lower[index], arm.upper[index]
    hinge = Joint(False, (0, 0, 1), *limits, stiffness, SERVO_LAG * stiffness, armature=armature)
    shapes = tuple(_hull(shape) for shape in arm.shapes if shape.joint == index)
    return Body(names[index], shapes, names[index - 1] if index else "", arm.origins[index], hinge)


def _hull(shape: LinkShape) -> Shape:
    """A collision mesh's convex hull, in a bounding box whose z axis is its longest."""
    vertices = np.array(shape.geometry.points())
    axes = np.linalg.eigh(np.cov(vertices.T))[1]
    box = np.eye(4)
    box[:3, :3] = axes * np.sign(np.linalg.det(axes))
    vertices = vertices @ box[:3, :3]
    middle = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    placement = shape.placement @ box @ shifted(*middle)
    return Shape("box", tuple(np.ptp(vertices, axis=0)), placement, None, hull=vertices - middle)


def _with_gripper(wrist: Body, hand: Array, tip_length: float) -> list[Body]:
    width, length = 2 * fingers.HOUSING_RADIUS, max(tip_length - fingers.FINGER_LENGTH, 0.001)
    housing = Shape("cylinder", (width, width, length), hand @ shifted(z=length / 2))
    tool = fingers.finger_bodies(wrist.name, hand @ shifted(z=tip_length))
    return [replace(wrist, shapes=(*wrist.shapes, housing)), *tool]


def _stand(design: ArmDesign) -> Body:
    x, y, top = design.mount
    height = top - FLOOR.placement[2, 3]
    size = _STAND_WIDTH, _STAND_WIDTH, height
    return Body("stand", (Shape("cylinder", size, shifted(x, y, top - height / 2), GREY),))


def _first(element: Element, path: str) -> Element:
    return element.findall(path)[0]


def _fix(robot: Element, parent: str, child: str, **origin: str) -> None:
    joint = SubElement(robot, "joint", name=f"{child}_mount", type="fixed")
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    SubElement(joint, "origin", origin)
