"""Renders a simulation off screen, with the robot's visual meshes, through MuJoCo."""

import os
from ctypes.util import find_library
from dataclasses import replace
from importlib import import_module
from typing import Any

import mujoco
import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import TaskError
from tphsmm_ros.sim.engines.mujoco_engine import build_spec, set_state
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.objects import FLOOR
from tphsmm_ros.sim.world.situation import GroundTruth

WIDTH, HEIGHT = 560, 400
_GREEN = (0.2, 0.7, 0.3, 1.0)


def open_graphics() -> Any:
    """An OpenGL context that needs no display. MUJOCO_GL overrides the choice."""
    platform = os.environ.get("MUJOCO_GL") or ("egl" if find_library("EGL") else "osmesa")
    try:
        context = import_module(f"mujoco.{platform}").GLContext(WIDTH, HEIGHT)
        context.make_current()
    except Exception as error:  # each platform's loader fails in a way of its own
        raise TaskError(
            f"Pictures need OpenGL, and '{platform}' did not start: {error}. Install it, as with "
            "`apt install libegl1 libgl1-mesa-dri`, or set MUJOCO_GL to egl, osmesa or glfw."
        ) from error
    return context


class Renderer:
    """A context manager that renders one simulation, by default from the front."""

    def __init__(self, simulation: Simulation) -> None:
        self._model = model = _scene_spec(simulation).compile()
        self._data = mujoco.MjData(model)
        self._graphics = open_graphics()
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_100)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._scene = mujoco.MjvScene(model, 500)
        side = simulation.task.side
        self._camera = mujoco.MjvCamera()
        aside, distance = (0.45, 2.3) if simulation.is_empty else (0.2, 1.75)
        self.look_at(np.array([0.4, aside * side, 0.27]), distance, 180 + 18 * side, -17)

    def look_at(self, point: Array, distance: float, azimuth: float, elevation: float) -> None:
        """Move the viewpoint.

        Args:
            point: (3,) position to look at, m.
            distance: from that point, m.
            azimuth, elevation: the direction of view, degrees.
        """
        camera = self._camera
        camera.lookat[:], camera.distance = point, distance
        camera.azimuth, camera.elevation = azimuth, elevation

    def __enter__(self) -> "Renderer":
        return self

    def __exit__(self, *_: object) -> None:
        self._context.free()
        self._graphics.free()

    def render(self, truth: GroundTruth, markers: Frames) -> Array:
        """(HEIGHT, WIDTH, 3) bytes, with a ball at each of `markers`."""
        model, data, scene = self._model, self._data, self._scene
        not_placed = FLOOR.name, *truth.positions
        poses = {name: pose for name, pose in truth.poses.items() if name not in not_placed}
        set_state(model, data, truth.joints, poses, truth.positions)
        mujoco.mj_kinematics(model, data)
        mujoco.mj_camlight(model, data)
        options, everything = mujoco.MjvOption(), mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(model, data, options, None, self._camera, everything, scene)
        for pose in markers.values():
            ball = mujoco.mjtGeom.mjGEOM_SPHERE, np.full(3, 0.025), pose[:3], np.eye(3).ravel()
            mujoco.mjv_initGeom(scene.geoms[scene.ngeom], *ball, np.array(_GREEN, np.float32))
            scene.ngeom += 1
        viewport = mujoco.MjrRect(0, 0, WIDTH, HEIGHT)
        mujoco.mjr_render(viewport, scene, self._context)
        pixels = np.empty((HEIGHT, WIDTH, 3), np.uint8)
        mujoco.mjr_readPixels(pixels, None, viewport, self._context)
        return pixels[::-1]


def _scene_spec(simulation: Simulation) -> Any:
    """The simulation's MjSpec, on white, and without the floor."""
    objects = tuple(body for body in simulation.world.objects if body is not FLOOR)
    spec = build_spec(replace(simulation.world, objects=objects), with_meshes=True)
    spec.visual.global_.offwidth, spec.visual.global_.offheight = WIDTH, HEIGHT
    white = {"rgb1": (1, 1, 1), "rgb2": (1, 1, 1), "width": 8, "height": 48}
    sky = mujoco.mjtTexture.mjTEXTURE_SKYBOX
    spec.add_texture(type=sky, builtin=mujoco.mjtBuiltin.mjBUILTIN_FLAT, **white)
    return spec
