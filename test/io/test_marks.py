import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.marks import Mark, Marks

DOWN = np.array([0.6, 1e-5, -0.1, 0, 1, 0, 0])


def test_a_turned_mark_rotates_with_the_hand_relative_to_pointing_down():
    rotation = Rotation.from_euler("zx", [0.7, 0.2])
    tip = np.append(DOWN[:3], (rotation * Rotation.from_quat(DOWN[3:])).as_quat())
    assert Mark.at_tip("cup", "base", tip, turned=False).pose == (*DOWN[:3], 0, 0, 0, 1)
    turned = Rotation.from_quat(Mark.at_tip("cup", "base", tip, turned=True).pose[3:])
    assert (turned * rotation.inv()).magnitude() < 1e-5


def test_marks_round_trip_through_their_file(tmp_path):
    marks = Marks(tmp_path)
    for name in ("cup", "010", "no", "Schüssel 2", "cup"):
        marks.set(Mark.at_tip(name, "base", DOWN + len(marks.by_name) * np.eye(7)[0], False))
    marks.forget("no")
    assert Marks(tmp_path).by_name == marks.by_name
    assert list(marks.by_name) == ["cup", "010", "Schüssel 2"]
    assert marks.by_name["cup"].pose[0] == 4.6


@pytest.mark.parametrize("name", ["", "base", "wrist_2", "/cup", "CUP", "a\nb"])
def test_a_name_that_would_harm_tf_or_a_recording_changes_nothing(tmp_path, name):
    marks = Marks(tmp_path, robot_frames="wrist_[123]")
    marks.set(Mark.at_tip("cup", "base", DOWN, False))
    with pytest.raises(InputError):
        marks.set(Mark.at_tip(name, "base", DOWN, False))
    with pytest.raises(InputError, match="The marks are: cup"):
        marks.forget(name)
    assert list(marks.by_name) == list(Marks(tmp_path).by_name) == ["cup"]


@pytest.mark.parametrize("name", ["base", "wrist_2"])
def test_a_file_that_marks_one_of_the_robots_frames_is_refused_by_its_line(tmp_path, name):
    entry = "- name: {}\n  parent: base\n  pose: [0, 0, 0, 0, 0, 0, 1]\n"
    (tmp_path / "marks.yaml").write_text("marks:\n" + entry.format("cup") + entry.format(name))
    with pytest.raises(InputError, match=f"marks.yaml, line 5: '{name}' is one of the robot's"):
        Marks(tmp_path, robot_frames="wrist_[123]")


def test_a_mistyped_file_is_refused_by_its_line(tmp_path):
    (tmp_path / "marks.yaml").write_text("marks:\n- {name: cup, parent: base, pose: [600, 0, 0]}\n")
    with pytest.raises(InputError, match="marks.yaml, line 2: The pose of 'cup'"):
        Marks(tmp_path)
