"""`python -m tphsmm_ros.sim.gallery FILE.png` draws every task, part of the way through.

With `--arms` after the file, it draws each simulated robot instead.
"""

import sys
from itertools import islice

import numpy as np
from numpy.random import default_rng
from PIL import Image, ImageDraw, ImageFont

from tphsmm_ros.control.robot import Command
from tphsmm_ros.robots.profile import DEFAULT_PROFILE
from tphsmm_ros.sim.choices import DEFAULT_TASK, TASKS
from tphsmm_ros.sim.profiles import SIMULATIONS
from tphsmm_ros.sim.rendering import HEIGHT, WIDTH, Renderer
from tphsmm_ros.sim.teacher import guide_through_task

_COLUMNS = 5
_TILE = (WIDTH * 3 // 7, HEIGHT * 3 // 7)
_PORTRAITS = {  # by profile: the label, the point looked at, and the distance from it, m
    "baxter": ("Baxter", (0.3, 0.2, 0.28), 1.65),
    "ur": ("UR5", (0.35, 0.15, 0.05), 1.0),
    "franka": ("Panda", (0.33, 0.18, 0.05), 1.05),
}
_SHARE = 0.66  # of the demonstration


def _tile(task: str, portrait_of: str = "") -> Image.Image:
    label, robot = task, SIMULATIONS[portrait_of or DEFAULT_PROFILE]
    with robot(task=task) as simulation, Renderer(simulation) as renderer:
        poses, _ = simulation.task.teacher_trajectory(simulation.situation, default_rng(0))
        teacher = guide_through_task(simulation, default_rng(0))
        for close in islice(teacher, int(_SHARE * len(poses))):
            simulation.send(Command(close_gripper=close))
            simulation.step()
        places = np.array([simulation.truth().tip, *simulation.frames().values()])[:, :3]
        middle, extent = (places.min(0) + places.max(0)) / 2, np.ptp(places, axis=0).max()
        renderer.look_at(middle, 0.5 + 0.65 * extent, 65 if task == "drawer" else 170, -22)
        if portrait_of:
            label, point, distance = _PORTRAITS[portrait_of]
            renderer.look_at(np.array(point), distance, 225, -14)
        picture = Image.fromarray(renderer.render(simulation.truth(), {}))
    tile = picture.resize(_TILE, Image.Resampling.LANCZOS)
    font = ImageFont.load_default(15)
    ImageDraw.Draw(tile).text((6, 4), label, "black", font, stroke_width=2, stroke_fill="white")
    return tile


if __name__ == "__main__":
    if sys.argv[2:] == ["--arms"]:
        tiles = [_tile(DEFAULT_TASK, profile) for profile in _PORTRAITS]
    else:
        tiles = [_tile(task) for task in TASKS]
    width, height = (length + 4 for length in _TILE)
    size = min(len(tiles), _COLUMNS) * width, -(-len(tiles) // _COLUMNS) * height
    sheet = Image.new("RGB", size, "white")
    for index, tile in enumerate(tiles):
        sheet.paste(tile, (index % _COLUMNS * width + 2, index // _COLUMNS * height + 2))
    sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3).save(sys.argv[1], optimize=True)
