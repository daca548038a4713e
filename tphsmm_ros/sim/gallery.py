"""`python -m tphsmm_ros.sim.gallery FILE.png` draws every task, part of the way through."""

import sys
from itertools import islice

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tphsmm_ros.sim.choices import TASKS
from tphsmm_ros.sim.pictures import HEIGHT, WIDTH, Painter
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.teacher import guide_through

_COLUMNS = 4
_TILE = (WIDTH * 3 // 7, HEIGHT * 3 // 7)
_SHARE = 0.66  # of the demonstration


def _tile(task: str) -> Image.Image:
    with SimulatedBaxter(task=task) as robot, Painter(robot) as painter:
        steps = len(robot.task.perform(robot.situation, np.random.default_rng(0))[0])
        for close in islice(guide_through(robot, np.random.default_rng(0)), int(_SHARE * steps)):
            if close is not None:
                robot.gripper_client.request(close)
            robot.step()
        places = np.array([pose[:3] for pose in (robot.truth().tip, *robot.frames().values())])
        middle, extent = (places.min(0) + places.max(0)) / 2, np.ptp(places, axis=0).max()
        painter.look_at(middle, 0.5 + 0.65 * extent, 65 if task == "drawer" else 170, -22)
        picture = Image.fromarray(painter.paint(robot.truth(), {}))
    tile = picture.resize(_TILE, Image.Resampling.LANCZOS)
    font = ImageFont.load_default(15)
    ImageDraw.Draw(tile).text((6, 4), task, "black", font, stroke_width=2, stroke_fill="white")
    return tile


if __name__ == "__main__":
    width, height = (length + 4 for length in _TILE)
    sheet = Image.new("RGB", (_COLUMNS * width, -(-len(TASKS) // _COLUMNS) * height), "white")
    for index, name in enumerate(TASKS):
        sheet.paste(_tile(name), (index % _COLUMNS * width + 2, index // _COLUMNS * height + 2))
    sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3).save(sys.argv[1], optimize=True)
