"""Baxter's arm as bodies: masses and collision shapes from its URDF, and a tool of our own."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.baxter.arm import SIDES, chain, joint_names
from tphsmm_ros.sim.world.bodies import Body, Joint, Mesh, Shape, shifted

STIFFNESS = np.array([400.0, 450.0, 300.0, 300.0, 70.0, 70.0, 25.0])  # N m/rad
SERVO_LAG = 0.1
"""Damping over stiffness, s: how far the joints trail a setpoint that moves steadily."""
Posture = tuple[float, ...]
IDLE_POSTURE: Posture = (0.0, -0.55, 0.0, 0.75, 0.0, 1.26, 0.0)
"""Where the other arm usually stands, rad. It never moves."""
KINEMATIC_ERROR = 0.005  # m, at the tip
CUP_RADIUS = 0.012  # m
BELLOWS_STROKE = 0.015  # m
FINGER_TRAVEL = 0.020833  # m, of each finger from closed to open
FINGER_STIFFNESS = 2000.0  # N/m
TOOL_LINKS = ("suction_cup", "finger_left", "finger_right")

_URDF = "cmeel.prefix/share/example-robot-data/robots/baxter_description/urdf/baxter.urdf"


def urdf_path() -> Path:
    """Rethink Robotics' description of Baxter, as `example-robot-data` installs it."""
    try:
        return Path(str(metadata.distribution("example-robot-data").locate_file(_URDF)))
    except metadata.PackageNotFoundError as error:
        raise TaskError(
            "Baxter's URDF is missing. Install it with `pip install 'tphsmm_ros[sim]'`."
        ) from error


def as_built(nominal: ArmModel, tip_length: float, rng: np.random.Generator) -> ArmModel:
    """A chain whose every joint is slightly misplaced, so that the tip is 5 mm off at rest."""
    flaws = rng.normal(size=(len(nominal.origins), 6)) * np.repeat([3e-4, 4e-4], 3)
    flaws[0] *= 4  # the arm's mount is the least accurate part

    def flawed(scale: float) -> ArmModel:
        errors = np.array([pin.exp6(scale * flaw).homogeneous for flaw in flaws])
        return replace(nominal, origins=nominal.origins @ errors)

    def tip(arm: ArmModel) -> Array:
        return Kinematics(arm, tip_length).forward(nominal.rest)[:3]

    # Errors that happen to cancel at rest must not be blown up elsewhere.
    miss = float(np.linalg.norm(tip(flawed(1.0)) - tip(nominal)))
    return flawed(min(KINEMATIC_ERROR / miss, 2.0))


def arm_links(arm: ArmModel, gripper: str, tip_length: float) -> tuple[Body, ...]:
    """The moving bodies of one arm, placed as `arm` says, then those of its gripper."""
    model, geometry = _skeleton()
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
        links.append(
            Body(
                name,
                shapes,
                parent=links[-1].name if links else "",
                placement=arm.origins[index],
                joint=Joint(False, (0, 0, 1), *limits, stiffness, SERVO_LAG * stiffness),
                mass=inertia.mass,
                center=np.array(inertia.lever),
                inertia=np.array(inertia.inertia),
            )
        )
    wrist, hand = links.pop(), arm.origins[-1]
    tip = hand @ shifted(z=tip_length)
    if gripper == "suction":
        radius, reach, tool = 0.008, tip_length - 0.03, _cup(wrist.name, tip)
    else:
        radius, reach, tool = 0.029, tip_length - 0.06, _fingers(wrist.name, tip)
    reach = max(reach, 0.001)
    stem = Shape("cylinder", (2 * radius, 2 * radius, reach), hand @ shifted(z=reach / 2))
    return (*links, replace(wrist, shapes=(*wrist.shapes, stem)), *tool)


def other_side(side: str) -> str:
    return "right" if side == "left" else "left"


def link_placements(links: tuple[Body, ...], joints: Array) -> Array:
    """(7, 4, 4): where the arm's own links are, at these angles (7,)."""
    placements = [np.eye(4)]
    for link, angle in zip(links, joints, strict=False):
        turn = np.eye(4)
        turn[:2, :2] = (np.cos(angle), -np.sin(angle)), (np.sin(angle), np.cos(angle))
        placements.append(placements[-1] @ link.placement @ turn)
    return np.array(placements[1:])


@cache
def own_body(side: str, idle: Posture) -> tuple[Body, ...]:
    """What the arm `side` can hit of its own robot. Torso and head lie just inside their meshes."""
    links = arm_links(chain(other_side(side)), "suction", 0.0)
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
def robot_meshes(side: str, idle: Posture) -> tuple[Mesh, ...]:
    """The looks of the whole robot, less its grippers, with the arm `side` free to move."""
    model = _skeleton()[0]
    data, angles = model.createData(), pin.neutral(model)
    for either in SIDES:
        for name, angle in zip(joint_names(either), idle, strict=True):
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


def _fingers(wrist: str, tip: Array) -> list[Body]:
    return [
        Body(
            f"finger_{name}",
            (Shape("box", (0.02, 0.006, 0.068), shifted(y=sign * 0.004, z=-0.026)),),
            wrist,
            tip,
            Joint(True, (0, sign, 0), -0.001, FINGER_TRAVEL + 0.001, FINGER_STIFFNESS, 60.0),
            mass=0.1,
        )
        for name, sign in (("left", 1), ("right", -1))
    ]


@cache
def _skeleton() -> tuple[pin.Model, pin.GeometryModel]:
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
