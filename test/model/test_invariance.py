"""What must not change a plan, and what must move it rigidly."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros.model.learning import learn
from tphsmm_ros.motion.reproduce import reproduce

BATCH = [{}, {"preset": "paper"}]
ALL = [*BATCH, {"covariance": "sva"}]


def outcome(demos, **choices):
    return reproduce(learn(demos[:-1], **choices), demos[-1])


def assert_same_path(one, other, tolerance=1e-5):
    assert np.abs(one.position - other.position).max() < tolerance
    rotations = Rotation.from_quat(one.orientation) * Rotation.from_quat(other.orientation).inv()
    assert rotations.magnitude().max() < 10 * tolerance
    assert np.array_equal(one.gripper, other.gripper)


def moved(demo, rotation, shift):
    def carried(positions, quaternions):
        result, seen = np.full((len(positions), 7), np.nan), np.isfinite(positions[:, 0])
        result[seen, :3] = rotation.apply(positions[seen]) + shift
        result[seen, 3:] = (rotation * Rotation.from_quat(quaternions[seen])).as_quat()
        return result

    hand = carried(demo.position, demo.orientation)
    frames = {name: carried(poses[:, :3], poses[:, 3:]) for name, poses in demo.frames.items()}
    return replace(demo, position=hand[:, :3], orientation=hand[:, 3:], frames=frames)


class Dataset(NamedTuple):
    """Four demonstrations to learn from, and a fifth to plan for."""

    seed: int
    teacher: str

    @property
    def demos(self):
        return tasks.taught(seed=self.seed, count=5, teacher=self.teacher)

    def outcome(self, **choices):
        return reproduce(tasks.skill_of(**self._asdict(), **choices), self.demos[-1])


@pytest.fixture(params=[Dataset(0, "flowing"), Dataset(1, "hasty")], ids=lambda t: t.teacher)
def dataset(request):
    return request.param


@pytest.mark.parametrize("choices", ALL)
def test_negating_any_quaternions_changes_nothing(dataset, choices):
    rng = np.random.default_rng(0)

    def negated(demo):
        def flips():
            return rng.choice([-1.0, 1.0], (len(demo.time), 1))

        frames = {key: np.hstack([f[:, :3], f[:, 3:] * flips()]) for key, f in demo.frames.items()}
        return replace(demo, orientation=demo.orientation * flips(), frames=frames)

    assert_same_path(outcome([*map(negated, dataset.demos)], **choices), dataset.outcome(**choices))


@pytest.mark.parametrize("choices", BATCH)
def test_the_order_of_demonstrations_changes_nothing(dataset, choices):
    demos = dataset.demos
    shuffled = [demos[index] for index in (2, 0, 3, 1, 4)]
    assert_same_path(outcome(shuffled, **choices), dataset.outcome(**choices))


@pytest.mark.parametrize("choices", ALL)
def test_the_order_of_frames_changes_nothing(dataset, choices):
    swapped = dataset.outcome(frames=("obstacle", "plate"), **choices)
    assert_same_path(swapped, dataset.outcome(**choices))


@pytest.mark.parametrize("choices", [*ALL, {"frames": ("plate",)}])
def test_moving_the_whole_scene_moves_the_plan_with_it(dataset, choices):
    rng = np.random.default_rng(3)
    motion = Rotation.random(None, rng), rng.normal(size=3)
    if not choices:  # a frame that points from one object toward another stands upright
        motion = Rotation.from_rotvec(2 * tasks.UP), motion[1]
    elsewhere = outcome([moved(demo, *motion) for demo in dataset.demos], **choices)
    assert_same_path(elsewhere, moved(dataset.outcome(**choices), *motion))


@pytest.mark.parametrize("seed", range(4))
def test_without_the_base_the_situation_alone_may_move(seed):
    unseen = tasks.taught(count=5)[-1]
    skill, rng = tasks.skill_of(preset="paper"), np.random.default_rng(seed)
    motion = Rotation.random(None, rng), rng.normal(size=3)
    assert_same_path(
        reproduce(skill, moved(unseen, *motion)), moved(reproduce(skill, unseen), *motion)
    )


def test_the_rate_and_the_clocks_origin_hardly_matter():
    demos = tasks.Teacher(rate=100).teach(tasks.pick_and_place, np.random.default_rng(0), 5)
    resampled = [
        tasks.rows_of(replace(demo, time=demo.time + 1.7e9), slice(None, None, stride))
        for demo, stride in zip(demos, (1, 2, 3, 5, 1), strict=True)
    ]
    one, other = outcome(resampled).position, outcome(demos).position
    assert np.linalg.norm(one[:, None] - other, axis=2).min(axis=1).max() < 0.015
