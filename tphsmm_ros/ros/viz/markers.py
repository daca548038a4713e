"""RViz markers for the task frames, the keep-outs, the model's Gaussians and the plan."""

import colorsys
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

import numpy as np
from geometry_msgs.msg import Point
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.model.maths.frames import BASE_POSE
from tphsmm_ros.motion.plan import Plan
from tphsmm_ros.ros.runtime.poses import pose_message

_AXIS_LENGTH = 0.08  # m
_PATH_POINTS = 60  # building a message costs microseconds a field, inside the control loop
SHAPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}
_WHITE = (1.0, 1.0, 1.0, 1.0)
_YELLOW = (1.0, 0.8, 0.1, 1.0)
_TRANSLUCENT_RED = (0.9, 0.2, 0.2, 0.3)


def markers(
    base_frame: str,
    frames: Frames,
    plan: Plan | None,
    workspace: Workspace,
    carried: Collection[str] = (),
) -> Iterator[Marker]:
    """Generate the markers lazily. The first deletes all that were drawn before.

    The namespaces are `frames`, `keep_outs`, `states`, `plan` and `contacts`. Stamps are zero,
    which RViz reads as "the latest transform", so the robot's clock does not matter.

    Args:
        base_frame: the TF frame that all poses are in.
        frames: the task frames, and those that keep-outs move with.
        plan: the latest plan, if any.
        workspace: the keep-outs. One whose frame is absent or in `carried` is not drawn.
        carried: the frames of the objects that the gripper carries.
    """
    delete_all = Marker(action=Marker.DELETEALL)
    resting = {name: pose for name, pose in frames.items() if name not in carried}
    parts: list[Iterable[Marker]] = [[delete_all], _frames(frames), _keep_outs(workspace, resting)]
    if plan is not None:
        parts += [_states(plan), _path(plan)]
    for number, marker in enumerate(chain(*parts)):
        marker.header.frame_id, marker.id = base_frame, number
        yield marker


def _frames(frames: Frames) -> Iterator[Marker]:
    for name, pose in frames.items():
        axes = shape_marker("frames", Marker.LINE_LIST, pose, (0.004, 0.0, 0.0), _WHITE)
        for x, y, z in np.eye(3).tolist():
            end = Point(x=x * _AXIS_LENGTH, y=y * _AXIS_LENGTH, z=z * _AXIS_LENGTH)
            axes.points += [Point(), end]
            axes.colors += [ColorRGBA(r=x, g=y, b=z, a=1.0)] * 2
        yield axes
        yield text_marker("frames", name, pose[:3] + (0, 0, 1.25 * _AXIS_LENGTH))


def _keep_outs(workspace: Workspace, frames: Frames) -> Iterator[Marker]:
    for shape in workspace.keep_outs:
        anchor = frames.get(shape.frame) if shape.frame else BASE_POSE
        if anchor is not None:
            rotation = 0.0, 0.0, np.sin(shape.yaw / 2), np.cos(shape.yaw / 2)
            pose = compose(anchor, np.array([*shape.center, *rotation]))
            yield shape_marker("keep_outs", SHAPES[shape.shape], pose, shape.size, _TRANSLUCENT_RED)


def _states(plan: Plan) -> Iterator[Marker]:
    """For each state still ahead, the ellipsoid one standard deviation from its mean position."""
    ahead = np.unique(plan.schedule.states[plan.steps])
    variances, axes = np.linalg.eigh(np.linalg.inv(plan.precisions[ahead])[:, :3, :3])
    axes[:, :, 0] *= np.sign(np.linalg.det(axes))[:, None]
    poses = np.hstack([plan.targets[ahead, :3], Rotation.from_matrix(axes).as_quat()])
    for state, pose, size in zip(ahead, poses, 2 * np.sqrt(variances), strict=True):
        colour = colorsys.hsv_to_rgb(0.8 * state / len(plan.targets), 0.7, 1.0)
        yield shape_marker("states", Marker.SPHERE, pose, size, (*colour, 0.45))


def _path(plan: Plan) -> Iterator[Marker]:
    count = len(plan.states)
    if count > 1:
        line = shape_marker("plan", Marker.LINE_STRIP, BASE_POSE, (0.004, 0.0, 0.0), _YELLOW)
        rows = np.linspace(0, count - 1, min(count, _PATH_POINTS)).round().astype(int)
        line.points = [Point(x=x, y=y, z=z) for x, y, z in plan.states[rows, :3].tolist()]
        yield line
    for event in plan.schedule.events:
        if event.step >= plan.steps[0]:
            yield text_marker("contacts", event.action, plan.states[event.step - plan.steps[0], :3])


def text_marker(namespace: str, text: str, pose: Array) -> Marker:
    """White `text` in a marker `namespace`, at a `pose` (7,) or a position (3,)."""
    pose = np.concatenate([pose, BASE_POSE[len(pose) :]])
    marker = shape_marker(namespace, Marker.TEXT_VIEW_FACING, pose, (0.0, 0.0, 0.03), _WHITE)
    marker.text = text
    return marker


def shape_marker(
    namespace: str, kind: int, pose: Array, size: Collection[float], colour: Collection[float]
) -> Marker:
    """A marker with no frame or id yet.

    Args:
        namespace: the marker's.
        kind: its type, such as `Marker.CUBE`.
        pose: (7,) its pose.
        size: (3,) its scale, m.
        colour: red, green, blue and opacity, each from 0 to 1.
    """
    marker = Marker(ns=namespace, type=kind, pose=pose_message(pose))
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = map(float, colour)
    return marker
