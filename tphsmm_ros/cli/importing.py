"""`tphsmm import`: converts bags, joint logs and exported poses to demonstrations."""

import argparse
import logging
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.cli import common
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.bag_files import BAG_SUFFIX, is_bag
from tphsmm_ros.io.columns import joint_column
from tphsmm_ros.io.demonstrations.csv_files import demonstration_to_bytes, read_demonstration
from tphsmm_ros.io.files import check_size, read_bytes
from tphsmm_ros.io.limits import MAX_DEMONSTRATION_BYTES, is_plausible
from tphsmm_ros.io.recording.samples import find_gaps, visible_fractions
from tphsmm_ros.io.tables.column_mapping import parse_sources
from tphsmm_ros.io.tables.headers import HeaderError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.robots.logs import LoggedRobot, read_bag_file, read_joint_file
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, PROFILES, Profile, load_profile

_log = logging.getLogger(__name__)

_MAX_TIP_METRES = 0.6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="bags, joint logs or exported poses")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write to")
    add(
        "--profile",
        default=DEFAULT_PROFILE,
        metavar="NAME|FILE",
        help=f"the robot: {', '.join(PROFILES)}, or your profile (default: {DEFAULT_PROFILE})",
    )
    add("--description", type=Path, metavar="URDF", help="default: the bag's, or the profile's")
    add("--arm", metavar="NAME", help="default: the one that moves")
    add(
        "--tip",
        type=float,
        metavar="METRES",
        help="tool length, if a file lacks the tip's pose (default: the profile's)",
    )
    add(
        "--frame",
        type=_fixed_frame,
        action="append",
        default=[],
        metavar="NAME=X,Y,Z[,QX,QY,QZ,QW]",
        help="a frame that the files lack, in the base frame; may be repeated",
    )
    add(
        "--frames",
        type=common.comma_separated,
        metavar="A,B",
        help="the TF frames to take (default: all but the robot, cameras and the world)",
    )
    add("--base-frame", metavar="NAME", help="the base's name in TF (default: the profile's)")
    common.add_column_option(parser)
    add("--overwrite", action="store_true", help="replace files of the same names in DIR")


def run(args: argparse.Namespace) -> Outcome:
    if args.tip is not None and not 0 <= args.tip <= _MAX_TIP_METRES:
        raise InputError(f"--tip is {args.tip:g}. Give metres, from 0 to {_MAX_TIP_METRES}.")
    if len(dict(args.frame)) < len(args.frame):
        raise InputError("--frame gives one name twice. To vary a frame, import file by file.")
    profile = load_profile(args.profile)
    args.arm = args.arm and profile.arm(args.arm).name
    outputs = [args.output / f"{_stem(path)}.csv" for path in args.files]
    common.refuse_overwriting(outputs, args.files)
    # Everything is converted first, so that one bad file leaves no half-written folder.
    with common.progress_bar("Importing", "files", args.files) as files:
        contents, rows = zip(*[_convert(path, profile, args) for path in files], strict=True)
    for output, content in zip(outputs, contents, strict=True):
        replaces = output.is_file() and not args.overwrite
        if replaces and read_bytes(output, MAX_DEMONSTRATION_BYTES) != content:
            raise InputError(f"{output} exists and differs. Choose another -o, or --overwrite.")
    for output, content, row in zip(outputs, contents, rows, strict=True):
        write_atomically(output, content)
        row["file"] = str(output)
    return Outcome({"files": rows}, "\n".join(map(_summary_line, rows)))


def _convert(
    path: Path, profile: Profile, args: argparse.Namespace
) -> tuple[bytes, dict[str, Any]]:
    """One file as the bytes of a demonstration, and its entry in the command's summary."""
    source = (_read_bag if is_bag(path) else _read_table)(path, profile, args)
    if isinstance(source, LoggedRobot):
        demo, arm, tip = source.demonstration(args.arm, args.tip, dict(args.frame))
    else:
        fixed = {name: np.tile(pose, (len(source.time), 1)) for name, pose in args.frame}
        demo, arm, tip = replace(source, frames={**source.frames, **fixed}), None, None
    if missing := [name for name in args.frames or () if name not in demo.frames]:
        raise InputError(f"{path} has no frame '{missing[0]}'. Give its pose with --frame.")
    if args.frames is not None:
        wanted = {*args.frames, *dict(args.frame)}
        demo = replace(demo, frames={k: v for k, v in demo.frames.items() if k in wanted})
    if tip is None and args.tip is not None:
        _log.warning("%s has the tip's own pose, so --tip is not used.", path)
    content = demonstration_to_bytes(demo)
    check_size(f"The demonstration in {path}", len(content), MAX_DEMONSTRATION_BYTES)
    return content, {
        "source": str(path),
        "arm": arm,
        "tip": tip,
        "samples": len(demo.time),
        "seconds": float(demo.time[-1]),
        "gaps": len(find_gaps(demo.time)),
        "frames": visible_fractions(demo),
    }


def _read_table(
    path: Path, profile: Profile, args: argparse.Namespace
) -> LoggedRobot | Demonstration:
    """Read a table as a joint log if it has the robot's joints, and else as tip poses."""
    if path.is_dir():
        raise InputError(f"{path} has no metadata.yaml, so it is not a bag. Name the files in it.")
    options = [_with_joint_names(option, profile, args.arm) for option in args.column]
    sources = parse_sources(options)
    if not any(sources[ours].name for ours in sources.keys() & {"pose", "x"}):
        with suppress(HeaderError):
            return read_joint_file(path, profile, sources, args.description, args.base_frame)
    return read_demonstration(path, options, args.base_frame or profile.base_frame)


def _with_joint_names(option: str, profile: Profile, arm: str | None) -> str:
    """Spell out the arm's joints in `--column joints=A,B,...`."""
    ours, equals, theirs = option.partition("=")
    if ours.strip().lower() != "joints":
        return option
    if not arm and len(profile.arms) > 1:
        raise InputError(f"--column {option} does not say whose joints they are. Add --arm.")
    return ",".join(map(joint_column, profile.joint_names(arm or ""))) + equals + theirs


def _read_bag(path: Path, profile: Profile, args: argparse.Namespace) -> LoggedRobot:
    if args.column:
        raise InputError(f"{path} is a bag, which has no columns. Leave out --column.")
    wanted = args.frames and [name for name in args.frames if name not in dict(args.frame)]
    with common.progress_bar(path.name, "messages") as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        return read_bag_file(path, profile, wanted, args.description, args.base_frame, progress)


def _stem(path: Path) -> str:
    return path.resolve().name if path.is_dir() else Path(BAG_SUFFIX.sub(".bag", path.name)).stem


def _summary_line(row: dict[str, Any]) -> str:
    frames = [f"{name} (visible {fraction:.0%})" for name, fraction in row["frames"].items()]
    arm = f"{row['arm']} arm, " if row["arm"] not in (None, "arm") else ""
    counts = "{samples} samples, {seconds:.1f} s, {gaps} gaps".format(**row)
    return f"{row['file']}: {arm}{counts}, frames: {', '.join(frames) or 'none'}"


def _fixed_frame(text: str) -> tuple[str, Pose]:
    name, _, listed = text.rpartition("=")
    try:
        values = [float(number) for number in common.comma_separated(listed)]
    except ValueError:
        values = []
    if not name or len(values) not in (3, 7):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=X,Y,Z or NAME=X,Y,Z,QX,QY,QZ,QW")
    if not is_plausible(values[:3] + (values[3:] or [0, 0, 0, 1])):
        raise argparse.ArgumentTypeError(f"'{text}' needs metres and a unit quaternion")
    return name.strip(), np.array(values[:3] + (values[3:] or [math.nan] * 4))
