"""Online SVA clustering, and updates to online skills."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn, update
from tphsmm_ros.model.maths.sva import Clusters, Penalties
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.reproduce import reproduce

PENALTIES = Penalties(state=9.0, dimension=0.02, rarity=0.01, transition=0.01, bandwidth=20.0)


def streamed(samples, penalties=PENALTIES, limit=50):
    shapes = Clusters.shapes(0, *samples.shape[1:])
    clusters = Clusters(**{name: np.zeros(shape) for name, shape in shapes.items()})
    plain = np.zeros(len(samples), dtype=bool)
    return clusters, clusters.absorb(samples, plain, plain, penalties, limit)


def point_line_and_plane():
    rng = np.random.default_rng(0)
    blobs = [
        10 * size + rng.uniform(-1, 1, (100, 1, 4)) * np.where(np.arange(4) < size, 1, 0.01)
        for size in range(3)
    ]
    return np.concatenate(blobs)


def test_the_stream_yields_its_states_their_dimensions_and_their_batch_moments():
    samples = point_line_and_plane()
    clusters, path = streamed(samples)
    assert np.array_equal(path, np.repeat([0, 1, 2], 100))
    assert clusters.subspaces(PENALTIES).any(axis=2).sum(axis=2).ravel().tolist() == [0, 1, 2]
    for state, blob in enumerate(samples.reshape(3, 100, 4)):
        assert np.allclose(clusters.means[state, 0], blob.mean(axis=0))
        assert np.allclose(clusters.scatters[state, 0], np.cov(blob.T, bias=True))
    assert clusters.moves.tolist() == [[99, 1, 0], [0, 99, 1], [0, 0, 99]]
    assert clusters.stays.tolist() == [[1, 100, 10_000]] * 3


def test_each_penalty_has_its_effect():
    line = np.linspace(0, 30, 300)[:, None, None] * [1.0, 0.0]

    def states(**changes):
        return streamed(line, PENALTIES._replace(**changes))[1].max() + 1

    assert states(state=1.0) > states() > 1
    assert states(dimension=100.0) > states()
    assert states(rarity=10.0) < states()
    assert states(transition=50.0) < states()
    assert states(bandwidth=1e4) == 1
    assert streamed(line, PENALTIES._replace(state=1e-3), limit=5)[1].max() == 4


def test_penalties_reach_the_learner():
    demos = tasks.taught(count=2)
    usual = learn(demos, covariance="sva")
    coarse = learn(demos, covariance="sva", penalties={"state": 100.0})
    assert usual.ranks.any() and coarse.state_count == 5 < usual.state_count


@pytest.mark.parametrize("task", [tasks.pick_and_place, tasks.buttons])
def test_updates_teach_which_frame_matters(task):
    rng, teacher = np.random.default_rng(0), tasks.Teacher()
    first = task(rng)
    skill = learn([teacher.demonstrate(first, rng) for _ in range(2)], covariance="sva")
    for demo in teacher.teach(task, rng, 3):
        skill = update(Skill.from_arrays(*skill.to_arrays()), [demo])
    scene = task(rng)
    path = reproduce(skill, teacher.situation(scene, rng)).position
    assert [c.frame for c in skill.contacts] == [c.frame for c in scene.keyposes]
    assert all(np.linalg.norm(path - c.position, axis=1).min() < 0.005 for c in scene.keyposes)
    assert sum(route.shown for route in skill.routes) == len(skill.start_poses) == 5


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_update_ignores_signs_and_leaves_the_old_skill_alone(preset):
    *demos, new = tasks.taught()
    skill = learn(demos, covariance="sva", preset=preset)
    before = {name: array.copy() for name, array in skill.memory.items()}
    frames = new.frames | {"plate": new.frames["plate"] * [1, 1, 1, -1, -1, -1, -1]}
    negated = replace(new, orientation=-new.orientation, frames=frames)
    assert np.allclose(update(skill, [new]).means, update(skill, [negated]).means)
    assert all(np.array_equal(array, skill.memory[name]) for name, array in before.items())


def test_the_model_stops_growing():
    demos = tasks.taught(tasks.reach)
    skill = update(learn(demos, covariance="sva"), demos * 3)
    later = update(skill, demos * 3)
    sizes = [sum(array.nbytes for array in s.to_arrays()[1].values()) for s in (skill, later)]
    assert later.memory["firsts"].sum() == 28
    assert sizes[1] <= 1.1 * sizes[0]


def test_updates_that_cannot_work_are_refused():
    demos = tasks.taught(count=2)
    skill = learn(demos, covariance="sva")
    damaged = replace(skill, memory=skill.memory | {"means": np.zeros(3)})
    for model, added, message in (
        (learn(demos), demos, "only a model learned with --covariance sva"),
        (skill, [], "no demonstration"),
        (skill, [replace(demos[0], orientation=None)], "orientation"),
        (skill, [replace(demos[0], gripper=None)], "gripper"),
        (skill, [replace(demos[0], frames={})], "never saw frame 'plate'"),
        (damaged, demos, "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            update(model, added)
