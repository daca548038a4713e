"""`tphsmm info`: what a model holds."""

import argparse
from pathlib import Path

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
    seconds = float(skill.duration_means[list(skill.routes[0].states)].sum() * skill.dt)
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
    lines = [
        f"{name:<11} {(', '.join(value) or 'none') if isinstance(value, list) else value}"
        for name, value in printed.items()
    ]
    return Outcome(summary, "\n".join(lines))
