"""`tphsmm mark`: sets a task frame where the tip is, through the running recorder."""

import argparse

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.geometry.transforms import pose_values

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("name", metavar="NAME", help="the frame of the object that the tip touches")
    options = parser.add_mutually_exclusive_group()
    options.add_argument("--turned", action="store_true", help="take the hand's orientation too")
    options.add_argument("--forget", action="store_true", help="remove the mark instead")


def run(args: argparse.Namespace) -> Outcome:
    """Mark, and report the pose."""
    from tphsmm_ros.ros.runtime.client import connect

    with connect() as client:
        answer = client.request(
            "mark_frame", name=args.name, turned=args.turned, forget=args.forget
        )
    pose = None if args.forget else pose_values(answer.pose.position, answer.pose.orientation)
    return Outcome({"name": args.name, "pose": pose}, answer.message)
