"""Baxter as rigid bodies: masses and collision shapes from its URDF, and simplified grippers."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.robots.baxter.arm import SIDES, arm_model, joint_names
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.sim.robot_interface import Appearance, RobotDescription
from tphsmm_ros.sim.robots import fingers
from tphsmm_ros.sim.robots.robot_data import robots_folder, with_inertia
from tphsmm_ros.sim.world.bodies import Body, Joint, Mesh, Shape, link_placements, shifted

STIFFNESS = np.array([400.0, 450.0, 300.0, 300.0, 70.0, 70.0, 25.0])  # N m/rad
SERVO_LAG = 0.1
"""Damping over stiffness, s: how far the joints trail a setpoint that moves steadily."""
Posture = tuple[float, ...]
IDLE_POSTURE: Posture = (0.0, -0.55, 0.0, 0.75, 0.0, 1.26, 0.0)
"""The joint angles of the arm that is not used, rad."""
KINEMATIC_ERROR = 0.005  # m, at the tip
CUP_RADIUS = 0.012  # m
BELLOWS_STROKE = 0.015  # m


def urdf_path() -> Path:
    """Return the path of Rethink Robotics' URDF."""
    return robots_folder() / "baxter_description/urdf/baxter.urdf"


def describe(
    side: str, actual: ArmModel, gripper: str, tip_length: float, idle: Posture
) -> RobotDescription:
    """Describe one arm to the simulation.

    Args:
        side: `left` or `right`.
        actual: its kinematics, with any calibration errors.
        gripper: `suction` or `electric`.
        tip_length: distance from the hand to the tip, m.
        idle: (7,) joint angles of the other arm, rad.
    """
    profile, sign = load_profile("baxter"), 1.0 if side == "left" else -1.0
    return RobotDescription(
        nominal=arm_model(side),
        actual=actual,
        links=_arm_links(actual, gripper, tip_length),
        fixed_bodies=_fixed_bodies(side, idle),
        meshes=_meshes(side, idle),
        elbow_link=3,
        swivel_angles=sign * np.arange(-2.8, 1.01, 0.2),
        elbow_up_posture=np.array([-0.3 * sign, -0.8, 0.0, 2.0, 0.0, -0.8, 0.0]),
        base_frame=profile.base_frame,
        robot_frames=profile.robot_frames,
        camera_frame=f"{side}_hand_camera",
        camera_offset=np.array([0.038, 0.012, 0.015 - tip_length]),
        encoder_step=2 * np.pi / 16384,
        clock_skew=-1.5,
    )


def appearance() -> Appearance:
    """Return the robot with both arms free to move, and without its very large pedestal mesh."""
    pairs = zip(*(_meshes(side, IDLE_POSTURE) for side in SIDES), strict=True)
    meshes = [left if left.body else right for left, right in pairs if left.file.stem != "PEDESTAL"]
    return Appearance({side: arm_model(side) for side in SIDES}, IDLE_POSTURE, meshes)


def with_calibration_errors(
    nominal: ArmModel, tip_length: float, rng: np.random.Generator
) -> ArmModel:
    """Displace every joint slightly, so that the tip is about 5 mm off in the rest posture.

    Args:
        nominal: the kinematics from the URDF.
        tip_length: distance from the hand to the tip, m.
        rng: the source of the errors.
    """
    twists = rng.normal(size=(len(nominal.origins), 6)) * np.repeat([3e-4, 4e-4], 3)
    twists[0] *= 4  # the arm's mount is the least accurate part

    def perturbed(scale: float) -> ArmModel:
        errors = np.array([pin.exp6(scale * twist).homogeneous for twist in twists])
        return replace(nominal, origins=nominal.origins @ errors)

    def tip(arm: ArmModel) -> Array:
        return Kinematics(arm, tip_length).forward(nominal.rest)[:3]

    # Errors that happen to cancel at rest must not be amplified in other postures.
    tip_error = float(np.linalg.norm(tip(perturbed(1.0)) - tip(nominal)))
    return perturbed(min(KINEMATIC_ERROR / tip_error, 2.0))


def _arm_links(arm: ArmModel, gripper: str, tip_length: float) -> tuple[Body, ...]:
    """Build the moving bodies of one arm, then those of its gripper."""
    model, geometry = _collision_model()
    links: list[Body] = []
    for index, name in enumerate(arm.joint_names):
        joint = model.getJointId(name)
        shapes = tuple(
            Shape("cylinder", _extent(part.geometry), part.placement.homogeneous, None)
            for part in geometry.geometryObjects
            if part.parentJoint == joint
        )
        stiffness, inertia = STIFFNESS[index], model.inertias[joint]
        limits = arm.lower[index], arm.upper[index]
        hinge = Joint(False, (0, 0, 1), *limits, stiffness, SERVO_LAG * stiffness)
        link = Body(name, shapes, links[-1].name if links else "", arm.origins[index], hinge)
        links.append(with_inertia(link, inertia))
    wrist, hand = links.pop(), arm.origins[-1]
    tip = hand @ shifted(z=tip_length)
    if gripper == "suction":
        radius, reach, tool = 0.008, tip_length - 0.03, _cup(wrist.name, tip)
    else:
        radius, reach = fingers.HOUSING_RADIUS, tip_length - fingers.FINGER_LENGTH
        tool = fingers.finger_bodies(wrist.name, tip)
    reach = max(reach, 0.001)
    stem = Shape("cylinder", (2 * radius, 2 * radius, reach), hand @ shifted(z=reach / 2))
    return (*links, replace(wrist, shapes=(*wrist.shapes, stem)), *tool)


def other_side(side: str) -> str:
    """Return `right` for `left`, and `left` for `right`."""
    return "right" if side == "left" else "left"


@cache
def _fixed_bodies(side: str, idle: Posture) -> tuple[Body, ...]:
    """Build the torso, head and other arm. The first two lie just inside their meshes."""
    links = _arm_links(arm_model(other_side(side)), "suction", 0.0)
    other_arm = tuple(
        replace(shape, placement=placement @ shape.placement)
        for link, placement in zip(links, link_placements(links, np.array(idle)), strict=False)
        for shape in link.shapes
        if shape.color is None
    )
    waist = Shape("cylinder", (0.36, 0.36, 0.33), shifted(z=0.105), None)
    chest = Shape("cylinder", (0.26, 0.26, 0.31), shifted(x=-0.01, z=0.425), None)
    neck = Shape("box", (0.14, 0.14, 0.1), shifted(x=0.07, z=0.67), None)
    screen = Shape("box", (0.04, 0.26, 0.17), shifted(x=0.17, z=0.67), None)
    return Body("torso", (waist, chest)), Body("head", (neck, screen)), Body("other arm", other_arm)


@cache
def _meshes(side: str, idle: Posture) -> tuple[Mesh, ...]:
    """List the robot's visual meshes, without grippers. Only those of arm `side` move."""
    model = _collision_model()[0]
    data, angles = model.createData(), pin.neutral(model)
    for each_side in SIDES:
        for name, angle in zip(joint_names(each_side), idle, strict=True):
            angles[model.joints[model.getJointId(name)].idx_q] = angle
    pin.framesForwardKinematics(model, data, angles)
    meshes = []
    for link in ElementTree.parse(urdf_path()).getroot().iter("link"):
        mesh, origin = link.find("visual/geometry/mesh"), link.find("visual/origin")
        if mesh is None or origin is None or "gripper" in link.attrib["name"]:
            continue
        index = model.getFrameId(link.attrib["name"], pin.BODY)
        frame = model.frames[index]
        body, placement = model.names[_joint_of(frame)], frame.placement
        if body not in joint_names(side):
            body, placement = "", data.oMf[index]
        xyz, rpy = (np.array(origin.attrib[key].split(), float) for key in ("xyz", "rpy"))
        placement = placement * pin.SE3(pin.rpy.rpyToMatrix(rpy), xyz)
        file = urdf_path().parents[1] / mesh.attrib["filename"].split("baxter_description/")[1]
        meshes.append(Mesh(file, body, placement.homogeneous))
    return tuple(meshes)


def _cup(wrist: str, tip: Array) -> list[Body]:
    lip = Shape("cylinder", (2 * CUP_RADIUS, 2 * CUP_RADIUS, 0.03), shifted(z=-0.015))
    bellows = Joint(True, (0, 0, 1), -BELLOWS_STROKE, 0.0, 500.0, 10.0)
    return [Body("suction_cup", (lip,), wrist, tip, bellows, mass=0.1)]


@cache
def _collision_model() -> tuple[pin.Model, pin.GeometryModel]:
    """The URDF with fixed links merged, and without meshes or the stock gripper's shapes."""
    robot = ElementTree.parse(urdf_path()).getroot()
    for link in robot.iter("link"):
        for part in [*link.findall("visual"), *link.findall("collision")]:
            is_cylinder = part.tag == "collision" and part.find("geometry/cylinder") is not None
            if not is_cylinder or "gripper" in link.attrib["name"]:
                link.remove(part)
    text = ElementTree.tostring(robot, encoding="unicode")
    model = pin.buildModelFromXML(text)
    return model, pin.buildGeomFromUrdfString(model, text, pin.GeometryType.COLLISION)


def _extent(cylinder: Any) -> tuple[float, float, float]:
    return 2 * cylinder.radius, 2 * cylinder.radius, 2 * cylinder.halfLength


def _joint_of(frame: pin.Frame) -> int:
    """Pinocchio 2, the last for numpy 1, has another name for a frame's joint."""
    return frame.parentJoint if hasattr(frame, "parentJoint") else frame.parent
