"""What a skill keeps of the robot that it was taught on, and what each robot brings of its own."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from tphsmm_ros.control.workspace import HandShape, read_workspace
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration, write_demonstration
from tphsmm_ros.io.models import model_from_bytes, model_to_bytes
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.learning import learn
from tphsmm_ros.robots.profile import load_profile


def reach(robot, end=0.2):
    time = np.linspace(0, 2, 40)
    position = np.outer((1 - np.cos(time * np.pi / 2)) / 2, [0.3, end, 0.1])
    return Demonstration(time, position, joints={"elbow_joint": time}, robot=robot)


@pytest.mark.parametrize("robot", ["ur", "my arm.x", "gen3_6-dof", ""])
def test_a_demonstration_keeps_its_robot(robot, tmp_path, caplog):
    write_demonstration(tmp_path / "demo.csv", reach(robot))
    demo = read_demonstration(tmp_path / "demo.csv")
    assert (demo.robot, demo.frames, caplog.text) == (robot, {}, "")


@pytest.mark.parametrize(
    ("robots", "kept", "has_postures"),
    [(("ur", "ur"), "ur", True), (("", "ur"), "ur", True), (("ur", "twin"), "", False)],
)
def test_a_model_keeps_the_postures_of_one_robot_only(robots, kept, has_postures):
    skill = learn([reach(robots[0]), reach(robots[1], 0.21)])
    skill = model_from_bytes(model_to_bytes(skill), "model")
    assert (skill.robot, bool(skill.postures)) == (kept, has_postures)


def test_an_unknown_tool_convention_is_refused(tmp_path):
    (tmp_path / "demo.csv").write_text("t,x,y,z,robot:ur\n0,0,0,0,2\n")
    with pytest.raises(InputError, match="tool convention 2"):
        read_demonstration(tmp_path / "demo.csv")
    packed = model_to_bytes(learn([reach("ur"), reach("ur", 0.21)]))
    metadata = json.loads(zipfile.ZipFile(io.BytesIO(packed)).read("metadata.json"))
    assert metadata["tool_convention"] == 1
    with zipfile.ZipFile(changed := io.BytesIO(), "w") as archive:
        archive.writestr("metadata.json", json.dumps(metadata | {"tool_convention": 2}))
    with pytest.raises(InputError, match="tool convention"):
        model_from_bytes(changed.getvalue(), "model")


def test_a_scene_file_takes_the_sizes_that_it_leaves_out_from_the_robot(tmp_path):
    scene, body = tmp_path / "scene.yaml", load_profile("ur").body
    assert body != HandShape() == load_profile("baxter").body
    scene.write_text("Body: {Tool_Radius: 0.03, load_length: 0.1}")
    assert read_workspace(scene, body).body == replace(body, tool_radius=0.03, load_length=0.1)
    scene.write_text("keep_outs: []")
    assert read_workspace(scene, body).body == body
