"""Writes a `World` in SDF, Gazebo's description format."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import FRICTION, Body, Shape, World, shifted

_SUBSTEPS = 5
_COMPLIANCE = 1e-5  # m/s for each newton
_FRICTION = {"mu": FRICTION, "mu2": FRICTION, "slip1": _COMPLIANCE, "slip2": _COMPLIANCE}
# Two shapes collide when their masks share a bit.
_FIXED, _KINEMATIC, _MOVING = 1, 2, 3
# Heavily damped, or a dropped plate bounces and flips.
_CONTACT = {"kp": 2e5, "kd": 4e3, "min_depth": 5e-5}


def world_sdf(world: World, plugin: Path, socket: int, with_meshes: bool) -> bytes:
    """Write the world as SDF.

    Args:
        world: the bodies.
        plugin: the library built from lockstep.cc.
        socket: the inherited file descriptor on which the plugin receives requests.
        with_meshes: include the robot's visual meshes.
    """
    sdf = Element("sdf", version="1.6")
    root = SubElement(sdf, "world", name="tphsmm")
    # ODE's iterative solver lets a chain of heavy links drift; `world` is its exact one.
    # That one breaks down on redundant contacts, unless every constraint gives a little.
    solver = {"solver": {"type": "world"}, "constraints": {"cfm": _COMPLIANCE}}
    timing = {"max_step_size": STEP / _SUBSTEPS, "real_time_update_rate": 0}
    _fill(SubElement(root, "physics", type="ode"), **timing, ode=solver)
    _fill(SubElement(root, "scene"), ambient=(0.25,) * 3 + (1,), grid=0, origin_visual=0, shadows=0)
    _fill(SubElement(root, "light", name="sun", type="directional"), direction=(-0.5, -0.2, -1))
    view = (2.2, 0.0, 0.7, 0.0, 0.3, np.pi)
    _fill(SubElement(SubElement(root, "gui"), "camera", name="front"), pose=view)

    links = _model(root, "arm", world.links)
    for base in (body for body in world.objects if not body.parent):
        parts = [body for body in world.objects if body.parent == base.name]
        links |= _model(root, base.name, (base, *parts))
    links |= _model(root, "visuals", (Body("visuals", ()),))
    for index, mesh in enumerate(world.meshes if with_meshes else ()):
        link = links[mesh.body or "visuals"]
        geometry = {"mesh": {"uri": f"file://{mesh.file}"}}
        visual = SubElement(link, "visual", name=f"mesh_{index}")
        _fill(visual, pose=_pose(mesh.placement), geometry=geometry)

    settings = SubElement(root, "plugin", name="lockstep", filename=str(plugin))
    _fill(settings, socket=socket, substeps=_SUBSTEPS, push_link=world.wrist)
    for kind, bodies in (("link", world.links), ("object", world.objects)):
        for body in bodies:
            model = "arm" if kind == "link" else body.parent or body.name
            stiffness = body.joint.stiffness if body.joint else 0.0
            _fill(settings, **{kind: {"model": model, "name": body.name, "stiffness": stiffness}})
    return bytes(tostring(sdf))


def _model(world: Element, name: str, bodies: tuple[Body, ...]) -> dict[str, Element]:
    """Add a model at its first body's placement, and return its links by name."""
    model, base = SubElement(world, "model", name=name), bodies[0]
    anchored = not (base.free or base.joint)
    static = anchored and len(bodies) == 1
    _fill(model, pose=_pose(base.placement), static=int(static), allow_auto_disable=0)
    links, placements = {}, {"": np.linalg.inv(base.placement)}
    for body in bodies:
        # Static models cannot have joints, so a fixed body with jointed children is kinematic.
        mask = _FIXED if static else _KINEMATIC if anchored and body is base else _MOVING
        placements[body.name] = placements[body.parent] @ body.placement
        links[body.name] = _link(model, body, placements[body.name], mask)
        _fill(links[body.name], kinematic=int(mask == _KINEMATIC))
        if body.joint:
            _joint(model, body)
    return links


def _link(model: Element, body: Body, placement: Array, mask: int) -> Element:
    link = SubElement(model, "link", name=body.name)
    axes = "xyz"
    inertia = {f"i{axes[i]}{axes[j]}": body.inertia[i, j] for i in range(3) for j in range(i, 3)}
    inertial = {"mass": body.mass, "pose": _pose(shifted(*body.center)), "inertia": inertia}
    _fill(link, pose=_pose(placement), inertial=inertial, gravity=int(body.free))
    surface = {
        "friction": {"ode": _FRICTION},
        "contact": {"collide_bitmask": mask, "ode": _CONTACT},
    }
    for index, shape in enumerate(body.shapes):
        placed = {"pose": _pose(shape.placement), "geometry": _geometry(shape)}
        if shape.color:
            material = dict.fromkeys(("ambient", "diffuse"), (*shape.color, 1))
            _fill(SubElement(link, "visual", name=f"visual_{index}"), **placed, material=material)
        if shape.solid:
            collision = SubElement(link, "collision", name=f"collision_{index}")
            _fill(collision, **placed, max_contacts=4, surface=surface)
    return link


def _joint(model: Element, body: Body) -> None:
    joint = body.joint
    assert joint is not None
    kind = "prismatic" if joint.slides else "revolute"
    _fill(
        SubElement(model, "joint", name=f"{body.name}_joint", type=kind),
        parent=body.parent or "world",
        child=body.name,
        axis={
            "xyz": joint.axis,
            "limit": {"lower": joint.lower, "upper": joint.upper},
            "dynamics": {"damping": joint.damping, "friction": joint.friction},
        },
        # Explicit damping this strong would blow the light wrist up.
        physics={"ode": {"implicit_spring_damper": 1}},
    )


def _geometry(shape: Shape) -> dict[str, object]:
    if shape.kind == "sphere":
        return {"sphere": {"radius": shape.size[0] / 2}}
    if shape.kind == "box":
        return {"box": {"size": shape.size}}
    return {"cylinder": {"radius": shape.size[0] / 2, "length": shape.size[2]}}


def _pose(placement: Array) -> tuple[float, ...]:
    return (*placement[:3, 3], *pin.rpy.matrixToRpy(placement[:3, :3]))


def _fill(parent: Element, /, **children: object) -> None:
    """Add an element for each keyword: nested for a dict, a row of numbers for a tuple."""
    for name, value in children.items():
        child = SubElement(parent, name)
        if isinstance(value, dict):
            _fill(child, **value)
        else:
            child.text = " ".join(map(str, value)) if isinstance(value, tuple) else str(value)
