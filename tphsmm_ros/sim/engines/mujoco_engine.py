"""The physics on MuJoCo, inside this process."""

from functools import cache
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.engines.physics import Drive, Observation
from tphsmm_ros.sim.world.bodies import FRICTION, PUSHED_LINK, Body, World
from tphsmm_ros.sim.world.scene import STEP

_SUBSTEPS = 2
_STEPS_PER_PICTURE = 4
_TO_WXYZ = np.array([0, 1, 2, 6, 3, 4, 5])
_TO_XYZW = np.array([0, 1, 2, 4, 5, 6, 3])
# Two shapes collide when one's first mask shares a bit with the other's second.
_LINK, _PLATE, _SCENERY = (1, 0), (2, 1), (0, 3)
_HIDDEN = 3  # the first group of shapes that is not drawn
_FIRM = (2 * STEP / _SUBSTEPS, 1.0)  # the stiffest constraint that is stable


def specify(world: World, dressed: bool) -> Any:
    """An MjSpec, with meshes if `dressed`. Its positions are the joints, then the plate's pose."""
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.option.timestep = STEP / _SUBSTEPS
    # With the default cone, a gripped plate creeps out from between the fingers.
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = 10.0
    for link in world.links:
        assert link.joint is not None
        body = _add_body(spec.body(link.parent or "world"), link, _LINK)
        body.gravcomp = 1.0
        body.add_joint(
            type=mujoco.mjtJoint.mjJNT_SLIDE if link.joint.slides else mujoco.mjtJoint.mjJNT_HINGE,
            axis=link.joint.axis,
            range=(link.joint.lower, link.joint.upper),
            stiffness=link.joint.stiffness,
            damping=link.joint.damping,
            solref_limit=_FIRM,
        )
    _add_body(spec.worldbody, world.plate, _PLATE).add_freejoint()
    _add_body(spec.worldbody, world.obstacle, _SCENERY).mocap = True
    _add_body(spec.worldbody, world.fixtures, _SCENERY)
    spec.add_equality(
        type=mujoco.mjtEq.mjEQ_WELD,
        objtype=mujoco.mjtObj.mjOBJ_BODY,
        name1=world.plate.name,
        name2=world.links[-1].name,
        active=False,
        solref=_FIRM,
    )
    if dressed:
        _add_meshes(spec, world)
        _add_lights(spec)
    return spec


def arrange(data: Any, joints: Array | None, plate: Pose | None, obstacle: Pose) -> None:
    """Put what is given in place, at rest, in the MjData of a compiled `specify`."""
    if joints is not None:
        data.qpos[:-7], data.qvel[:-6] = joints, 0.0
    if plate is not None:
        data.qpos[-7:], data.qvel[-6:] = plate[_TO_WXYZ], 0.0
    data.mocap_pos[0], data.mocap_quat[0] = obstacle[:3], obstacle[_TO_WXYZ[3:]]


def _placed(placement: Array) -> dict[str, Array]:
    """A (4, 4) placement as the keywords that MjSpec takes."""
    quaternion = np.empty(4)
    mujoco.mju_mat2Quat(quaternion, placement[:3, :3].flatten())
    return {"pos": placement[:3, 3], "quat": quaternion}


class MujocoPhysics:
    """See `Physics`."""

    def __init__(self, world: World, window: bool) -> None:
        self._model = model = specify(world, dressed=window).compile()
        self._data = mujoco.MjData(model)
        self._pushed = model.body(world.links[PUSHED_LINK].name).id
        self._holder = model.body(world.links[-1].name).id
        self._plate = model.body(world.plate.name).id
        self._obstacle_shape = int(model.body(world.obstacle.name).geomadr[0])
        self._sealed = False
        self._steps = 0
        self._viewer = self._open_window() if window else None

    def step(self, drive: Drive) -> Observation:
        model, data = self._model, self._data
        arrange(data, drive.setpoints if drive.restart else None, drive.plate, drive.obstacle)
        model.qpos_spring[:-7] = drive.setpoints
        self._push(drive.push)
        if drive.sealed != self._sealed:
            self._seal(drive.sealed)
        touched = False
        for _ in range(_SUBSTEPS):
            mujoco.mj_step(model, data)
            touched |= self._obstacle_shape in data.contact.geom.ravel().tolist()
        self._steps += 1
        if self._viewer is not None and self._steps % _STEPS_PER_PICTURE == 0:
            self._viewer.sync()
        # The weld is the only equality, and equalities come first among the constraints.
        force = data.efc_force[:3].copy() if self._sealed else np.zeros(3)
        return Observation(data.qpos[:-7].copy(), data.qpos[-7:][_TO_XYZW], force, touched)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def _push(self, force: Array) -> None:
        data, link = self._data, self._pushed
        wrench = data.xfrc_applied[link]
        wrench[:3] = force
        # MuJoCo applies it at the centre of mass.
        mujoco.mju_cross(wrench[3:], data.xpos[link] - data.xipos[link], force)

    def _seal(self, sealed: bool) -> None:
        model, data = self._model, self._data
        self._sealed = data.eq_active[0] = sealed
        mujoco.mj_kinematics(model, data)
        weld = model.eq_data[0]  # an anchor, the holder's pose in the plate, and a torque scale
        position, quaternion = np.empty(3), np.empty(4)
        mujoco.mju_negPose(position, quaternion, data.xpos[self._plate], data.xquat[self._plate])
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


def _add_body(parent: Any, body: Body, masks: tuple[int, int]) -> Any:
    added = parent.add_body(
        name=body.name,
        explicitinertial=True,
        mass=body.mass,
        ipos=body.center,
        fullinertia=body.inertia[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)],
        **_placed(body.placement),
    )
    for shape in body.shapes:
        x, y, z = np.array(shape.size) / 2
        is_box = shape.kind == "box"
        added.add_geom(
            type=mujoco.mjtGeom.mjGEOM_BOX if is_box else mujoco.mjtGeom.mjGEOM_CYLINDER,
            size=(x, y, z) if is_box else (x, z, 0.0),
            rgba=(*shape.color, 1.0) if shape.color else (0.7, 0.1, 0.1, 1.0),
            group=0 if shape.color else _HIDDEN,
            contype=masks[0] * shape.solid,
            conaffinity=masks[1] * shape.solid,
            friction=(FRICTION, 0.005, 0.0001),
            solref=_FIRM,
            **_placed(shape.placement),
        )
    return added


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
        spec.body(mesh.body or "world").add_geom(
            type=mujoco.mjtGeom.mjGEOM_MESH,
            meshname=str(index),
            rgba=(*getattr(part.visual, "material", part.visual).main_color[:3] / 255, 1.0),
            contype=0,
            conaffinity=0,
            **_placed(mesh.placement),
        )


@cache
def _parts(file: Path) -> list[Any]:
    """The triangle meshes of a COLLADA file: one for each colour."""
    import trimesh  # slow to import, and only pictures need it

    return list(trimesh.load_scene(file, "dae").dump())
