import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.workspace import HandShape, KeepOut, Workspace, read_workspace
from tphsmm_ros.errors import InputError

TIP_LENGTH = 0.15
SHAPES = {
    "box": ((0.1, 0.2, 0.3), "0.05 0.1 0.15"),
    "cylinder": ((0.2, 0.2, 0.3), "0.1 0.15"),
    "sphere": ((0.2, 0.2, 0.2), "0.1"),
}


def true_distance(shape, frame, tip):
    """MuJoCo's distance from the three cylinders to the shape, set 0.1 m up and turned 0.5 rad."""

    def placed(pose):
        return 'pos="{} {} {}" quat="{w} {} {} {}"'.format(*pose[:6], w=pose[6])

    model = mujoco.MjModel.from_xml_string(f"""<mujoco><compiler angle="radian"/><worldbody>
      <body {placed(frame)}>
        <geom type="{shape}" size="{SHAPES[shape][1]}" pos="0 0 0.1" euler="0 0 0.5"/></body>
      <body {placed(tip)}>
        <geom type="cylinder" size="0.06 0.015" pos="0 0 0.015"/>
        <geom type="cylinder" size="0.03 0.075" pos="0 0 -0.075"/>
        <geom type="cylinder" size="0.07 0.115" pos="0 0 -0.265"/></body>
    </worldbody></mujoco>""")
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    return min(mujoco.mj_geomDistance(model, data, 0, part, 5.0, None) for part in (1, 2, 3))


@pytest.mark.parametrize("shape", SHAPES)
def test_clearance_never_overstates_the_true_distance_and_stays_near_it(shape):
    rng = np.random.default_rng(0)
    keep_out = KeepOut(shape=shape, frame="f", size=SHAPES[shape][0], center=(0, 0, 0.1), yaw=0.5)
    body = HandShape(0.06, 0.03, 0.03, 0.07, 0.23)
    clearance = Clearance(Workspace((keep_out,), body), TIP_LENGTH)
    shortfalls = []
    for _ in range(60):
        frame, tip = (
            np.r_[rng.normal(0, 0.2, 3), Rotation.from_rotvec(rng.normal(0, 2, 3)).as_quat()]
            for _ in "ab"
        )
        clearance.place({"f": frame})
        bound = clearance.distances(clearance.polytopes[0], tip[None], True)[0]
        truth = true_distance(shape, frame, tip)
        assert bound <= max(truth, 0) + 1e-4
        shortfalls.append(truth - bound)
    assert np.median(shortfalls) < 0.04


def test_the_payload_counts_only_while_carried():
    down = np.array([[0, 0, 0.1, 0, 1, 0, 0.0]])
    for support, loaded, expected in [(False, True, 0.07), (False, False, 0.1), (True, True, 0.07)]:
        floor = KeepOut(size=(2, 2, 1), center=(0, 0, -0.5), support=support)
        clearance = Clearance(Workspace((floor,)), TIP_LENGTH)
        clearance.place({})
        assert clearance.distances(clearance.polytopes[0], down, loaded)[0] == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("keep_outs: [{name: wall, size: [1, 1]}]", "three positive lengths"),
        ("keep_outs: [{size: [1, 1, -1]}]", "three positive lengths"),
        ("keep_outs: [{size: [1, 1, .nan]}]", "size"),
        ("keep_outs: [{size: [1, 1, 1], margn: 0.1}]", "margin"),
        ("keep_outs: [{size: [1, 1, 1], margin: 40}]", "margin"),
        ("keep_outs: [{size: [1, 1, 1], shape: cone}]", "cylinder"),
        ("keepouts: []", "keep_outs"),
    ],
)
def test_a_faulty_scene_file_is_refused_by_name(tmp_path, text, named):
    (tmp_path / "scene.yaml").write_text(text)
    with pytest.raises(InputError, match=named):
        read_workspace(tmp_path / "scene.yaml")
