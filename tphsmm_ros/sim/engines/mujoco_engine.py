"""The physics on MuJoCo, inside this process."""

from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.sim.engines.physics import PhysicsInput
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import FRICTION, Body, World
from tphsmm_ros.sim.world.situation import Contacts, PhysicsState

_SUBSTEPS = 2
_STEPS_PER_PICTURE = 4
_TO_WXYZ = np.array([0, 1, 2, 6, 3, 4, 5])
_TO_XYZW = np.array([0, 1, 2, 4, 5, 6, 3])
# Two shapes collide when one's first mask shares a bit with the other's second.
_LINK, _MOVING, _SCENERY = (1, 0), (2, 3), (0, 3)
_HIDDEN = 3  # the first group of shapes that is not drawn
_BRIGHTEST = 0.7  # a white robot would vanish against the white of a picture
_STIFF_SOLREF = (2 * STEP / _SUBSTEPS, 1.0)  # the stiffest constraint that is stable


def build_spec(world: World, with_meshes: bool) -> Any:
    """Build the world's MjSpec. Its first generalized coordinates are the robot's joints."""
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.option.timestep = STEP / _SUBSTEPS
    # With the default cone, a gripped plate creeps out from between the fingers.
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = 10.0
    for link in world.links:
        _add_body(spec, link, _LINK)
    for body in world.objects:
        _add_body(spec, body, _MOVING if body.free or body.joint else _SCENERY)
        if body.parent:
            spec.add_exclude(bodyname1=body.parent, bodyname2=body.name)
        if body.free:
            spec.add_equality(
                name=body.name,
                type=mujoco.mjtEq.mjEQ_WELD,
                objtype=mujoco.mjtObj.mjOBJ_BODY,
                name1=body.name,
                name2=world.links[-1].name,
                active=False,
                solref=_STIFF_SOLREF,
            )
    if with_meshes:
        _add_meshes(spec, world)
        _add_lights(spec)
    return spec


def set_state(
    model: Any, data: Any, joints: Array | None, poses: Frames, positions: Mapping[str, float]
) -> None:
    """Put bodies at rest in a compiled `build_spec`.

    Args:
        model, data: MuJoCo's MjModel and MjData.
        joints: the positions of the robot's joints, rad or m; None leaves them.
        poses: (7,) poses of objects without a joint.
        positions: joint positions of articulated objects, rad or m.
    """
    if joints is not None:
        data.qpos[: len(joints)], data.qvel[: len(joints)] = joints, 0.0
        data.qacc_warmstart[:] = 0.0  # or the run before would leave a trace
    for name, position in positions.items():
        data.joint(name).qpos, data.joint(name).qvel = position, 0.0
    for name, pose in poses.items():
        if (index := model.body(name).mocapid[0]) >= 0:
            data.mocap_pos[index], data.mocap_quat[index] = pose[:3], pose[_TO_WXYZ[3:]]
        else:
            data.joint(name).qpos, data.joint(name).qvel = pose[_TO_WXYZ], 0.0


def _pose_keywords(placement: Array) -> dict[str, Array]:
    """A (4, 4) placement as the keywords that MjSpec takes."""
    quaternion = np.empty(4)
    mujoco.mju_mat2Quat(quaternion, placement[:3, :3].flatten())
    return {"pos": placement[:3, 3], "quat": quaternion}


class MujocoPhysics:
    """See `Physics`."""

    def __init__(self, world: World, window: bool) -> None:
        self._model = model = build_spec(world, with_meshes=window).compile()
        self._data = mujoco.MjData(model)
        self._pushed = model.body(world.wrist).id
        self._holder = model.body(world.links[-1].name).id
        self._count = len(world.links)
        self._names = [body.name for body in world.objects]
        self._objects = np.array([model.body(name).id for name in self._names])
        self._jointed = {t.name: model.joint(t.name).qposadr[0] for t in world.objects if t.joint}
        self._geom_bodies = [model.body(index).name for index in model.geom_bodyid]
        self._contacts = lru_cache(256)(self._name_contacts)  # they seldom change
        self._sealed = ""
        self._steps = 0
        self._viewer = self._open_window() if window else None

    def step(self, inputs: PhysicsInput) -> PhysicsState:
        model, data = self._model, self._data
        joints = inputs.setpoints if inputs.restart else None
        set_state(model, data, joints, inputs.poses, inputs.positions)
        model.qpos_spring[: self._count] = inputs.setpoints
        self._push(inputs.push)
        if inputs.sealed != self._sealed:
            self._seal(inputs.sealed)
        touching = []
        for _ in range(_SUBSTEPS):
            mujoco.mj_step(model, data)
            touching.append(data.contact.geom.tobytes())
        mujoco.mj_kinematics(model, data)
        self._steps += 1
        if self._viewer is not None and self._steps % _STEPS_PER_PICTURE == 0:
            self._viewer.sync()
        poses = np.concatenate([data.xpos, data.xquat], axis=1)[self._objects[:, None], _TO_XYZW]
        return PhysicsState(
            joints=data.qpos[: self._count].copy(),
            poses=dict(zip(self._names, poses, strict=True)),
            positions={name: float(data.qpos[at]) for name, at in self._jointed.items()},
            # One weld at most is active, and equalities come first among the constraints.
            seal_force=data.efc_force[:3].copy() if self._sealed else np.zeros(3),
            contacts=self._contacts(b"".join(touching)),
        )

    def tool_wrench(self, point: Array) -> Array:
        """(6,): the force (N) and torque (N m) of contacts and pushes on the wrist and gripper.

        Both are in base axes, and the torque is about `point` (3,), m.
        """
        model, data, wrist = self._model, self._data, self._pushed
        mujoco.mj_rnePostConstraint(model, data)
        torque, force = data.cfrc_ext[wrist : self._holder + 1].sum(axis=0).reshape(2, 3)
        moment = np.empty(3)  # MuJoCo takes torques about the whole arm's centre of mass
        mujoco.mju_cross(moment, data.subtree_com[model.body_rootid[wrist]] - point, force)
        return np.concatenate([force, torque + moment])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def _name_contacts(self, shapes: bytes) -> Contacts:
        pairs = np.frombuffer(shapes, np.int32).reshape(-1, 2).tolist()
        return frozenset(frozenset((self._geom_bodies[a], self._geom_bodies[b])) for a, b in pairs)

    def _push(self, force: Array) -> None:
        data, link = self._data, self._pushed
        wrench = data.xfrc_applied[link]
        wrench[:3] = force
        # MuJoCo applies it at the centre of mass.
        mujoco.mju_cross(wrench[3:], data.xpos[link] - data.xipos[link], force)

    def _seal(self, name: str) -> None:
        model, data = self._model, self._data
        self._sealed, data.eq_active[:] = name, False
        if not name:
            return
        equality, body = model.equality(name), data.body(name)
        data.eq_active[equality.id] = True
        mujoco.mj_kinematics(model, data)
        weld = equality.data  # an anchor, the holder's pose in the object, and a torque scale
        position, quaternion = np.empty(3), np.empty(4)
        mujoco.mju_negPose(position, quaternion, body.xpos, body.xquat)
        holder = data.xpos[self._holder], data.xquat[self._holder]
        mujoco.mju_mulPose(weld[3:6], weld[6:10], position, quaternion, *holder)
        weld[:3], weld[10] = 0.0, 1.0

    def _open_window(self) -> Any:
        from mujoco import viewer

        window = viewer.launch_passive(
            self._model, self._data, show_left_ui=False, show_right_ui=False
        )
        view = window.cam
        view.lookat[:], view.distance, view.azimuth, view.elevation = (0.4, 0, 0.25), 2.2, 180, -17
        return window


def _add_body(spec: Any, body: Body, masks: tuple[int, int]) -> None:
    added = spec.body(body.parent or "world").add_body(
        name=body.name,
        explicitinertial=True,
        mass=body.mass,
        ipos=body.center,
        fullinertia=body.inertia[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)],
        **_pose_keywords(body.placement),
    )
    if joint := body.joint:
        added.gravcomp = 1.0
        added.add_joint(
            name=body.name,
            type=mujoco.mjtJoint.mjJNT_SLIDE if joint.slides else mujoco.mjtJoint.mjJNT_HINGE,
            axis=joint.axis,
            range=(joint.lower, joint.upper),
            stiffness=joint.stiffness,
            damping=joint.damping,
            frictionloss=joint.friction,
            armature=joint.armature,
            solref_limit=_STIFF_SOLREF,
        )
    elif body.free:
        added.add_freejoint(name=body.name)
    else:
        added.mocap = True
    for shape in body.shapes:
        x, y, z = np.array(shape.size) / 2
        geom = added.add_geom(
            type=getattr(mujoco.mjtGeom, f"mjGEOM_{shape.kind.upper()}"),
            size=(x, z, 0.0) if shape.kind == "cylinder" else (x, y, z),
            rgba=(*shape.color, 1.0) if shape.color else (0.7, 0.1, 0.1, 1.0),
            group=0 if shape.color else _HIDDEN,
            contype=masks[0] * shape.solid,
            conaffinity=masks[1] * shape.solid,
            friction=(FRICTION, 0.005, 0.0001),
            solref=_STIFF_SOLREF,
            **_pose_keywords(shape.placement),
        )
        if shape.hull is not None:
            geom.type, geom.meshname = mujoco.mjtGeom.mjGEOM_MESH, f"hull {len(spec.meshes)}"
            spec.add_mesh(name=geom.meshname, uservert=shape.hull.ravel())


def _add_lights(spec: Any) -> None:
    spec.visual.headlight.ambient, spec.visual.headlight.diffuse = [0.45] * 3, [0.0] * 3
    spec.visual.headlight.specular = [0.0] * 3
    for direction in ((-3, -1, -6), (-6, 1, -1)):
        spec.worldbody.add_light(
            type=mujoco.mjtLightType.mjLIGHT_DIRECTIONAL,
            dir=direction,
            diffuse=[0.55] * 3,
            specular=[0.0] * 3,
            castshadow=False,
        )


def _add_meshes(spec: Any, world: World) -> None:
    parts = [(mesh, part) for mesh in world.meshes for part in _parts(mesh.file)]
    for index, (mesh, part) in enumerate(parts):
        spec.add_mesh(
            name=str(index),
            uservert=part.vertices.ravel(),
            userface=part.faces.ravel(),
            inertia=mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL,
        )
        color = getattr(part.visual, "material", part.visual).main_color[:3] / 255
        spec.body(mesh.body or "world").add_geom(
            type=mujoco.mjtGeom.mjGEOM_MESH,
            meshname=str(index),
            rgba=(*np.minimum(color, _BRIGHTEST), 1.0),
            contype=0,
            conaffinity=0,
            **_pose_keywords(mesh.placement),
        )


@cache
def _parts(file: Path) -> list[Any]:
    """The triangle meshes of a COLLADA file: one for each colour."""
    import trimesh  # slow to import, and only pictures need it

    return list(trimesh.load_scene(file, "dae").dump())
