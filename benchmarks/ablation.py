"""Run any Python program with one stage of the default preset switched off.

    python -m benchmarks.ablation holds tphsmm_ros evaluate demos
    python -m benchmarks.ablation loops benchmarks.meta_world --seed 1

Only this process is changed, so it does not work on `trials`, which learns in others.
"""

import argparse
import runpy
import sys
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from tphsmm_ros.model.derived import DerivedFrame
from tphsmm_ros.model.preprocessing.frame_selection import with_frames
from tphsmm_ros.model.preprocessing.time_warping import srvf_times


def _unchanged(first: Any, *_: Any) -> Any:
    return first


def _in_order(_: Any, keyposes: list[Any], refined: bool) -> list[Any]:
    return sorted(keyposes, key=lambda keypose: keypose.samples[0])


STAGES: dict[str, tuple[str, Any]] = {
    "symmetry": ("presets.default.folding.fold", lambda trajs: (trajs, {})),
    "outliers": ("presets.default.find_outliers", lambda *_: []),
    "closest-approach": (
        "presets.default.gripper_events.move_grasps_to_closest_approach",
        lambda _, keyposes: keyposes,
    ),
    "touches": ("presets.default.add_touches", _in_order),
    "loops": ("presets.default.loops.find_loops", lambda *_: []),
    "holds": ("presets.default.add_holds", lambda _, keyposes: keyposes),
    "warp-by-shape": ("preprocessing.time_warping._SHAPE_GAINS", (1e30, 1e31)),
    "match-by-time": ("presets.default.steady_or_srvf_times", srvf_times),
    "branch-alignment": ("presets.default.realign_branches", _unchanged),
    "irrelevant-orientations": ("presets.default._refine_frames", _unchanged),
    "derived-frames": (
        "presets.default.add_derived_frames",
        lambda data: with_frames(data, [DerivedFrame("start")]),
    ),
    "direct-approach": ("presets.default.add_direct_approach", _unchanged),
    "end-at-rest": ("presets.default.TrainingSet.end_at_rest", _unchanged),
    "narrow-keyposes": ("presets.default.narrow_keyposes", _unchanged),
    "narrow-strokes": ("presets.default.narrow_strokes", _unchanged),
    "lost-motion": ("fidelity.Fidelity.lost", lambda _, data: data.aligned.segments < 0),
}
"""For each stage, its name under `tphsmm_ros.model`, and what takes its place."""


def without(stage: str) -> AbstractContextManager[Any]:
    """A context in which that stage does nothing."""
    name, replacement = STAGES[stage]
    return patch(f"tphsmm_ros.model.{name}", replacement)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("module", help="what to run, as for `python -m`")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    sys.argv = [args.module, *args.arguments]
    with without(args.stage):
        runpy.run_module(args.module, run_name="__main__", alter_sys=True)
