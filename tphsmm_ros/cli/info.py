"""`tphsmm info`: what a model holds."""

import argparse
from pathlib import Path
from typing import Any

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.io.models import load_model
from tphsmm_ros.model.skill import Skill


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file that `learn` wrote")


def run(args: argparse.Namespace) -> Outcome:
    return describe(load_model(args.model))


def describe(skill: Skill) -> Outcome:
    """Summarise a model: its size, task frames and keyposes (under the key `contacts`)."""
    channels = ["position"] + ["orientation"] * skill.has_orientation
    channels += ["gripper"] * skill.has_gripper
    durations = skill.duration_means * skill.dt
    loops: list[dict[str, Any]] = [
        {
            "counts": sorted(loop.counts),
            "count": loop.median,
            "cycle_seconds": float(durations[loop.cycles[0]].sum()),
        }
        for loop in skill.loops
    ]
    seconds = float(durations[list(skill.routes[0].states)].sum())
    seconds += sum((loop["count"] - 2) * loop["cycle_seconds"] for loop in loops)
    summary = {
        "preset": skill.preset,
        "covariance": skill.covariance,
        "states": skill.state_count,
        "frames": list(skill.frames),
        "parameters": skill.parameter_count,
        "channels": channels,
        "seconds": seconds,
        "routes": len(skill.routes),
        "contacts": [contact._asdict() for contact in skill.contacts],
        "carried": list(skill.carried),
        "robot": skill.robot or "not stated",
    }
    contacts = [str(contact) for contact in skill.contacts]
    printed = {**summary, "seconds": f"{seconds:.1f}", "contacts": contacts}
    unrotated = [name for name, used in zip(skill.frames, skill.oriented, strict=False) if not used]
    optional = {
        "repeats": (loops, [str(loop) for loop in skill.loops]),
        "holds": (holds := durations[list(skill.holds)].tolist(), [f"{s:.1f} s" for s in holds]),
        "closures": (levels := sorted(set(skill.closures) - {0, 1}), list(map(str, levels))),
        "position_only": (unrotated, unrotated),
        "symmetry": (skill.symmetry, [f"{name} {n}-fold" for name, n in skill.symmetry.items()]),
        "reversible_hand": (skill.reversible_hand, "yes" * skill.reversible_hand),
    }
    summary |= {name: value for name, (value, _) in optional.items()}
    printed |= {name: words for name, (_, words) in optional.items() if words}
    lines = [
        f"{name:<11} {(', '.join(value) or 'none') if isinstance(value, list) else value}"
        for name, value in printed.items()
    ]
    return Outcome(summary, "\n".join(lines))
