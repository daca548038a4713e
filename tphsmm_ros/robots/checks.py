"""The checks of `tphsmm doctor` that are the same for every robot."""

from collections.abc import Iterator, Sequence

import numpy as np

from tphsmm_ros.robots.driver import FAULT, OK, WARNING, Finding
from tphsmm_ros.tf.frame_tree import FrameTree

_MIN_RATE = 40.0  # Hz
_MAX_GAP = 0.25  # s, the default of the controller's `state_timeout`
_MAX_CLOCK_GAP = 0.05  # s
_MAX_FRAME_AGE = 1.0  # s


def check_rate(
    topic: str, times: Sequence[float], end: float, remedies: tuple[str, str]
) -> Finding:
    """Whether a topic arrives often enough to control the arm by.

    Args:
        topic: its name.
        times: when its messages arrived, s; at least one.
        end: when the listening ended, s.
        remedies: for long gaps, and for a low rate.
    """
    gap = float(np.diff([*times, end]).max())
    rate = (len(times) - 1) / max(end - times[0], 1e-9)
    message = f"{topic} arrives at {rate:.0f} Hz, with gaps up to {gap * 1000:.0f} ms."
    if gap > _MAX_GAP:
        return Finding("rates", FAULT, message, remedies[0])
    if rate < _MIN_RATE:
        return Finding("rates", WARNING, message, remedies[1])
    return Finding("rates", OK, message)


def check_frame(
    tree: FrameTree, base: str, name: str, end: float, hint: str = ""
) -> Iterator[Finding]:
    """Whether TF gives a task frame, fresh and on one clock.

    Args:
        tree: the transforms that arrived.
        base: the robot's base in TF.
        name: the task frame.
        end: when the listening ended, s.
        hint: ends the remedy for a missing frame.
    """
    found = tree.lookup(base, name)
    if found is None:
        remedy = (
            "Start what tracks it and check the spelling, or touch it and run `tphsmm mark`. "
            f"Publish the camera's pose on TF. {hint}"
        )
        yield Finding("frames", FAULT, f"TF does not connect '{name}' to '{base}'.", remedy.strip())
    elif end - found.time > _MAX_FRAME_AGE:
        message = f"'{name}' was last seen {end - found.time:.1f} s ago."
        yield Finding("frames", FAULT, message, "Clear the view. If fixed, use /tf_static.")
    else:
        message = "'{}' is at {:.3f}, {:.3f}, {:.3f} m".format(name, *found.pose[:3])
        late = f", and arrives {found.latency:.2f} s late" if found.latency >= 0.01 else ""
        yield Finding("frames", OK, f"{message}{late}.")
    if (gap := tree.clock_gap(base, name)) > _MAX_CLOCK_GAP:
        message = (
            f"The transforms from '{base}' to '{name}' are stamped by clocks {gap:.2f} s apart. "
            "They are matched by arrival, which can misplace the frame while its camera moves."
        )
        remedy = "Have the tracker copy each image's stamp, and give all computers one NTP server."
        yield Finding("clock", WARNING, message, remedy)
