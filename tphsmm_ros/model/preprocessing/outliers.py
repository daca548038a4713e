"""Demonstrations that do not show the task which the others show.

Each is held against a lesson of the others, since one made of all would widen to fit it. Another
way to the same contacts is no fault.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import frame_matrices, without_orientation
from tphsmm_ros.model.preprocessing import gripper_events
from tphsmm_ros.model.preprocessing.frame_selection import with_derived
from tphsmm_ros.model.preprocessing.training_set import Lesson, prepare, spreads_of
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, in_own_order

_MOST_OTHERS = 7
_ODD_SPREADS = 4.0
# The least spreads that are believed: of a contact's place (m), of its quaternion, and of a path.
_PLACE_SPREAD, _TURN_SPREAD, _PATH_SPREAD = 0.004, 0.08, 0.015


class Outlier(NamedTuple):
    """What is wrong with a track, as words that follow its name, and how grave that is."""

    track: Trajectory
    cause: str
    gravity: float = np.inf


def find_outliers(tracks: Sequence[Trajectory], frames: tuple[str, ...]) -> list[Outlier]:
    """The faults, gravest first. It takes two sound tracks to find any but a gripper's."""
    actions = gripper_events.usual_actions(tracks)
    faults = [Outlier(t, cause) for t in tracks if (cause := gripper_events.unlike(t, actions))]
    sound = in_own_order(t for t in tracks if t not in [fault.track for fault in faults])
    while len(sound) > max(len(tracks) // 2, 2):
        found = []
        folds = min(len(sound), _MOST_OTHERS + 1)
        for fold in range(folds):
            suspects = sound[fold::folds]
            others = [t for t in sound[fold:] + sound[:fold] if t not in suspects][:_MOST_OTHERS]
            lesson = with_derived(prepare(others, frames, "default"))
            found += [fault for track in suspects if (fault := _fault(lesson, track))]
        if not found:
            break
        # A lesson spoilt by a bad track can fail a good one, so blame one and look again.
        faults.append(max(found, key=lambda fault: fault.gravity))
        sound.remove(faults[-1].track)
    return faults


def _fault(lesson: Lesson, track: Trajectory) -> Outlier | None:
    count = len(lesson.tracks)
    odd = _ODD_SPREADS * count / (count - 1)  # the fewer the others, the less their spread tells
    expected = _expected(lesson, track)
    gravity, cause = max(_missed_contacts(lesson, track, expected), default=(0.0, ""))

    trust, misses = lesson.blended()
    path = np.sum(trust.shares * expected, axis=1)[:, layout.POSITION]
    own = track.values[:, layout.POSITION]
    allowed = odd / 2 * np.hypot(spreads_of(misses), _PATH_SPREAD)
    gaps, nearest = KDTree(path).query(own)
    strayed = _share_of_length(own, gaps > allowed[nearest])
    skipped = _share_of_length(path, KDTree(own).query(path)[0] > allowed)
    # Shorter than the path, and beginning or ending well within it.
    short = _strides(own).sum() < (1 - skipped / 2) * _strides(path).sum()
    short &= _strides(path)[nearest[0] : nearest[-1]].sum() < 0.9 * _strides(path).sum()
    if short and strayed < skipped / 4 and skipped > (0.25 if gravity < odd else 0.1):
        cause = f"is cut off: it lacks {skipped:.0%} of the path that the others show"
    elif max(strayed, skipped) > (0.5 if lesson.moments else 0.25):
        if gravity < odd and len(lesson.moments) > 1:
            return None
        also = f", and {cause}" if gravity >= odd else ""
        cause = f"shows another motion than the others do{also}"
    elif gravity < odd:
        return None
    return Outlier(track, cause, max(gravity / odd, 1.0) + strayed + skipped)


def _expected(lesson: Lesson, track: Trajectory) -> Array:
    """(T, N, 16) what each frame of the lesson expects of a track, in the base frame."""
    start = track.values[0, layout.POSE]
    derived = [frame.pose(start, track.frames) for frame in lesson.derived]
    poses = np.vstack([track.frames[:-1], *derived, track.frames[-1:]])
    poses = without_orientation(poses, ~lesson.oriented)
    matrices = frame_matrices(poses[:, 3:], lesson.has_orientation)
    expected = np.einsum("nij,tnj->tni", matrices, lesson.views.mean(axis=0))
    expected[..., layout.POSITION] += poses[:, :3]
    return expected


def _missed_contacts(lesson: Lesson, track: Trajectory, expected: Array) -> list[tuple[float, str]]:
    """By how many of the others' spreads a track misses each contact, and that in words."""
    tracks = [track, *lesson.tracks]
    actions = [moment.action for moment in lesson.moments if moment.action != "touch"]
    switches = gripper_events.at_nearest_approach(
        tracks, gripper_events.gripper_moments(tracks, actions)
    )
    deviations = np.sqrt(lesson.at_contacts.var(axis=0, ddof=1))
    misses = []
    for index, moment in enumerate(lesson.moments):
        poses = expected[lesson.aligned.contact_steps[0, index], :, layout.POSE]
        touch = moment.action == "touch"
        own = track.values if touch else track.values[switches.pop(0).samples[:1]]
        gaps = np.linalg.norm(own[:, None, layout.POSITION] - poses[:, :3], axis=2)
        turns = own[gaps.argmin(axis=0), layout.QUATERNION]
        turns *= quaternions.signs(np.sum(turns * poses[:, 3:], axis=1))[:, None]
        for block, sizes, least in (
            (layout.POSITION, gaps.min(axis=0), _PLACE_SPREAD),
            (layout.QUATERNION, np.linalg.norm(turns - poses[:, 3:], axis=1), _TURN_SPREAD),
        ):
            # Any frame may excuse it, as far as that frame also explains the others.
            spreads = np.linalg.norm(deviations[index, :, block], axis=1)
            gravity = np.hypot(sizes, 2 * spreads).min() / np.hypot(spreads.min(), least)
            frame = np.argmin(spreads)
            size = f"{100 * sizes[frame]:.0f} cm"
            if block == layout.QUATERNION:
                size = f"{np.degrees(4 * np.arcsin(sizes[frame] / 2)):.0f} degrees"
            contact = f"{moment.action} at {lesson.names[frame] or 'the base'}"
            misses.append((float(gravity), f"misses the others' {contact} by {size}"))
    return misses


def _share_of_length(path: Array, marked: Array) -> float:
    """The share of a path's (N, 3) length that ends in the points marked in (N,)."""
    strides = _strides(path)
    return float(strides @ marked[1:] / (strides.sum() + _PATH_SPREAD))


def _strides(path: Array) -> Array:
    return np.linalg.norm(np.diff(path, axis=0), axis=1)
