from ctypes.util import find_library

import numpy as np
import pytest
from PIL import Image, ImageSequence
from sim_moves import run

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.animation import Animation


@pytest.mark.skipif(not (find_library("EGL") or find_library("OSMesa")), reason="no OpenGL")
@pytest.mark.slow
def test_the_animation_shows_the_plate_move_and_skips_idle_time(robot, tmp_path):
    film = Animation(robot, tmp_path / "run.gif")
    robot.move("plate", np.array([0.0, 0.1, 0]), 0.0, 0.7)
    for _ in range(300):
        film.watch()
        run(robot, 0.01)
    film.save()
    columns = []
    with Image.open(tmp_path / "run.gif") as animation:
        for picture in ImageSequence.Iterator(animation):
            red, _, blue = np.array(picture.convert("RGB"), dtype=int).T
            columns.append(np.nonzero(blue > red + 80)[0].mean())
    assert len(columns) == 3 and np.diff(columns).min() > 3


@pytest.mark.parametrize("name", ["run.mp4", "missing/run.gif"])
def test_a_bad_path_is_refused_before_the_run(robot, tmp_path, name):
    with pytest.raises(InputError, match="NAME.gif"):
        Animation(robot, tmp_path / name)


def test_missing_graphics_are_found_before_the_run(robot, tmp_path, monkeypatch):
    monkeypatch.setenv("MUJOCO_GL", "crayons")
    with pytest.raises(TaskError, match="apt install"):
        Animation(robot, tmp_path / "run.gif")
