"""Stores keyframes of a simulated run, and afterwards renders them as a GIF."""

import io
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from tqdm import tqdm

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.sim.rendering import Renderer, open_graphics
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.situation import GroundTruth

SPEED_UP = 4
_KEYFRAME_PERIOD = 0.4  # of simulated time between keyframes
_MAX_KEYFRAMES = 400
_STILL = 0.002  # rad or m
_COLORS = 96


class _Keyframe(NamedTuple):
    truth: GroundTruth
    markers: Frames
    guided: bool


class Animation:
    """The latest few minutes in which anything moved in a simulation.

    Whatever would keep it from being saved to `path` is found at once, not after the run.
    """

    def __init__(self, simulation: Simulation, path: Path) -> None:
        if path.suffix.lower() != ".gif" or not path.parent.is_dir():
            raise InputError(f"{path}: name an animation NAME.gif, in a folder that exists.")
        open_graphics().free()
        self._simulation, self._path = simulation, path
        self._keyframes: deque[_Keyframe] = deque(maxlen=_MAX_KEYFRAMES)
        self._next_time = 0.0

    def rewind(self) -> None:
        """Forget what was filmed so far."""
        self._keyframes.clear()

    def watch(self) -> None:
        """Call it after each step."""
        simulation = self._simulation
        if simulation.time < self._next_time:
            return
        self._next_time = simulation.time + _KEYFRAME_PERIOD - 1e-6
        markers = simulation.situation.frames if simulation.is_empty else {}
        keyframe = _Keyframe(simulation.truth(), markers, simulation.cuff)
        last = _positions(self._keyframes[-1]) if self._keyframes else np.inf
        if np.abs(_positions(keyframe) - last).max() > _STILL:
            self._keyframes.append(keyframe)

    def save(self) -> None:
        """Render every keyframe, and write the file."""
        if not self._keyframes:
            raise TaskError("Nothing has been filmed yet. Let the simulation run first.")
        keyframes, pictures = self._keyframes, []
        with Renderer(self._simulation) as renderer:
            for truth, markers, guided in tqdm(keyframes, "drawing", disable=None, leave=False):
                picture = Image.fromarray(renderer.render(truth, markers))
                caption = f"Simulation at {SPEED_UP}x" + guided * ": a synthetic teacher guides"
                ImageDraw.Draw(picture).text((8, 6), caption, "black", ImageFont.load_default(15))
                pictures.append(picture)
        # With one palette and no dither, what stands still costs nothing after the first picture.
        middle = pictures[len(pictures) // 2]
        palette = middle.quantize(_COLORS, Image.Quantize.MAXCOVERAGE, kmeans=3)
        first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
        content = io.BytesIO()
        milliseconds = 1000 * _KEYFRAME_PERIOD / SPEED_UP
        first.save(content, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
        write_atomically(self._path, content.getvalue())


def _positions(keyframe: _Keyframe) -> Array:
    truth = keyframe.truth
    return np.concatenate([truth.joints, *(pose[:3] for pose in truth.poses.values())])
