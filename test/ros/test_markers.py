"""The markers' geometry, read back from the serialised message."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from tphsmm_ros.control.workspace import KeepOut, Workspace
from tphsmm_ros.motion.plan import Event, Plan, Schedule
from tphsmm_ros.ros.viz.markers import markers

QUARTER_TURN = np.array([0.5, 0.2, 0.1, 0, 0, 0.5**0.5, 0.5**0.5])
WORKSPACE = Workspace(
    (
        KeepOut(shape="box", size=(1, 2, 0.1), center=(0.7, 0, -0.2)),
        KeepOut(shape="cylinder", frame="post", size=(0.1, 0.1, 0.4), center=(0.1, 0, 0), yaw=0.5),
    )
)


def plan_from(step):
    rng = np.random.default_rng(0)
    schedule = Schedule(
        np.repeat(np.arange(8), 25),
        0.1,
        (Event(40, "close", "post", 1), Event(160, "open", None, 6)),
    )
    roots = rng.normal(size=(8, 16, 32))
    steps = np.arange(step, 200)
    path = rng.normal(size=(200, 16))[steps]
    precisions = roots @ roots.transpose(0, 2, 1)
    return Plan(steps * 0.1, steps, path, rng.normal(size=(8, 16)), precisions, schedule)


def drawn(namespace, *arguments):
    array = MarkerArray(markers=list(markers("base", *arguments)))
    message = deserialize_message(serialize_message(array), MarkerArray)
    assert message.markers[0].action == Marker.DELETEALL
    assert len({marker.id for marker in message.markers}) == len(message.markers)
    assert {marker.header.frame_id for marker in message.markers} == {"base"}
    return [marker for marker in message.markers if marker.ns == namespace]


def xyz(field):
    return np.array([field.x, field.y, field.z])


def rotation(marker):
    return Rotation.from_quat([*xyz(marker.pose.orientation), marker.pose.orientation.w])


def test_ellipsoids_are_the_position_marginals_of_the_states_ahead():
    plan = plan_from(60)
    ellipsoids = drawn("states", {}, plan, Workspace())
    for state, marker in zip(range(2, 8), ellipsoids, strict=True):
        half_axes = rotation(marker).as_matrix() * xyz(marker.scale) / 2
        covariance = np.linalg.inv(plan.precisions[state])[:3, :3]
        np.testing.assert_allclose(half_axes @ half_axes.T, covariance, atol=1e-12)
        np.testing.assert_allclose(xyz(marker.pose.position), plan.targets[state, :3])


def test_a_keep_out_moves_and_turns_with_its_frame():
    table, post = drawn("keep_outs", {"post": QUARTER_TURN}, None, WORKSPACE)
    assert (table.type, post.type) == (Marker.CUBE, Marker.CYLINDER)
    np.testing.assert_allclose(
        [xyz(table.pose.position), xyz(table.scale)], [[0.7, 0, -0.2], [1, 2, 0.1]]
    )
    np.testing.assert_allclose(xyz(post.pose.position), [0.5, 0.3, 0.1])
    np.testing.assert_allclose(rotation(post).as_rotvec(), [0, 0, np.pi / 2 + 0.5])


@pytest.mark.parametrize(("frames", "carried"), [({}, ()), ({"post": QUARTER_TURN}, ["post"])])
def test_a_keep_out_that_is_not_avoided_is_not_drawn(frames, carried):
    assert [m.type for m in drawn("keep_outs", frames, None, WORKSPACE, carried)] == [Marker.CUBE]


def test_a_frame_has_axes_and_its_name():
    axes, label = drawn("frames", {"post": QUARTER_TURN}, None, Workspace())
    np.testing.assert_allclose(rotation(axes).apply(xyz(axes.points[1])), [0, 0.08, 0], atol=1e-12)
    assert (axes.colors[1].r, len(axes.colors), label.text) == (1, len(axes.points), "post")


def test_the_path_runs_from_the_hand_to_the_end_and_marks_the_keyposes_ahead():
    plan = plan_from(60)
    (line,) = drawn("plan", {}, plan, Workspace())
    np.testing.assert_allclose(
        [xyz(line.points[0]), xyz(line.points[-1])], plan.states[[0, -1], :3]
    )
    (keypose,) = drawn("contacts", {}, plan, Workspace())
    assert keypose.text == "open"
    np.testing.assert_allclose(xyz(keypose.pose.position), plan.states[100, :3])


def test_a_finished_plan_draws_no_line_of_one_point():
    assert not drawn("plan", {}, plan_from(199), Workspace())


def test_the_rviz_file_shows_the_controllers_topics():
    text = (Path(__file__).parents[2] / "config" / "tphsmm.rviz").read_text()
    displays = yaml.safe_load(text)["Visualization Manager"]["Displays"]
    assert {d["Class"].split("/")[1]: d["Topic"]["Value"] for d in displays if "Topic" in d} == {
        "MarkerArray": "/tphsmm/markers",
        "Path": "/tphsmm/plan",
    }
    durabilities = {d["Topic"]["Durability Policy"] for d in displays if "Topic" in d}
    assert durabilities == {"Transient Local"}
