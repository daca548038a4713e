"""The choices of `learn`, and what it does with awkward or wrong input."""

import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.reproduce import reproduce

DEMOS = tasks.taught()


@pytest.mark.parametrize(
    ("covariance", "rank", "count"),
    [("full", None, 2198), ("semi-tied", None, 1030)]
    + [("mfa", 1, 742), ("mfa", 4, 1414), ("mfa", 7, 2086)],
)
def test_the_paper_preset_has_the_papers_parameter_counts(covariance, rank, count):
    skill = learn(DEMOS, preset="paper", covariance=covariance, rank=rank)
    assert skill.parameter_count == count
    assert skill.frame_labels == ("plate", "obstacle")
    assert np.all(skill.control_weights == 9)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_number_of_states_is_the_one_asked_for_or_follows_the_task(preset):
    assert learn(DEMOS, preset=preset, states=11).state_count == 11
    short, long = (
        learn(tasks.taught(task, count=3), preset=preset, states="auto").state_count
        for task in (tasks.reach, tasks.two_grasps)
    )
    assert short < long


def test_progress_is_reported_and_can_cancel():
    seen = []

    def progress(iteration, log_likelihood):
        seen.append((iteration, log_likelihood))
        if iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learn(DEMOS, progress=progress)
    assert [iteration for iteration, _ in seen] == [1, 2] and seen[1][1] > seen[0][1]


def changed(**changes):
    """The demonstrations with each change, a function of the channel, made to the first."""
    channels = {name: change(getattr(DEMOS[0], name)) for name, change in changes.items()}
    return [replace(DEMOS[0], **channels), *DEMOS[1:]]


def spiked(first, last, size):
    return lambda x: np.concatenate([x[:first], x[first:last] + size, x[last:]])


AWKWARD = {
    "still": [replace(d, position=0 * d.position, orientation=None, gripper=None) for d in DEMOS],
    "constant columns": [replace(d, position=d.position * [0, 1, 0]) for d in DEMOS],
    "two rows": [tasks.rows_of(d, [0, -1]) for d in DEMOS],
    "identical": DEMOS[:1] * 3,
    "two branches throughout": [
        replace(DEMOS[0], position=DEMOS[0].position + [0, 0, side], frames={})
        for side in (0, 1, 0, 1)
    ],
    "no frames": [replace(d, frames={}) for d in DEMOS],
    "a wild stretch": changed(position=spiked(300, 303, 50)),
    "ends at the grasp": [tasks.rows_of(d, slice(np.argmax(d.gripper) + 4)) for d in DEMOS],
    "starts closed": [replace(d, gripper=1 - d.gripper) for d in DEMOS],
    "10,000 rows": tasks.Teacher(rate=800).teach(tasks.pick_and_place, np.random.default_rng(0), 2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("choices", [{}, {"preset": "paper", "states": 5}, {"covariance": "sva"}])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_gives_a_valid_model(case, choices):
    demos = AWKWARD[case]
    if case == "still" and "states" in choices:
        with pytest.raises(InputError, match="distinct samples"):
            learn(demos, **choices)
        return
    skill = Skill.from_arrays(*learn(demos, **choices).to_arrays())
    reach = np.abs(np.vstack([demo.position for demo in demos])).max()
    assert np.abs(reproduce(skill, demos[1]).position).max() < reach + 0.1


def test_one_wild_sample_changes_nothing():
    skills = tasks.skill_of(), learn(changed(position=spiked(300, 301, 1e6)))
    plans = [reproduce(skill, DEMOS[1]) for skill in skills]
    assert np.abs(plans[0].position - plans[1].position).max() < 0.002


@pytest.mark.parametrize("factor", [0.07, 50])
def test_the_keyposes_do_not_depend_on_the_unit_of_time(factor):
    skill = learn([replace(demo, time=demo.time * factor) for demo in DEMOS])
    planned = reproduce(skill, DEMOS[0])
    grasp = planned.position[np.argmax(planned.gripper)]
    assert np.linalg.norm(grasp - DEMOS[0].frames["plate"][0, :3]) < 0.004


@pytest.mark.parametrize(
    ("demos", "choices", "message"),
    [
        ([], {}, "at least 1 demonstration"),
        (DEMOS[:1], {"preset": "paper"}, "at least 2 demonstrations"),
        ([tasks.rows_of(DEMOS[0], [0]), DEMOS[1]], {}, "demo_0.*2 samples"),
        (changed(time=lambda t: t[::-1]), {}, "demo_0.*time"),
        (changed(position=lambda x: x * np.nan), {}, "demo_0.*position"),
        (changed(position=lambda x: x[:, :2]), {}, "demo_0.*shape"),
        (changed(position=lambda x: x * 1e6), {}, "demo_0.*metres"),
        (changed(orientation=lambda q: 0 * q), {}, "demo_0.*unit quaternion"),
        (changed(orientation=lambda q: None), {}, "demo_0 has no orientation"),
        (changed(frames=lambda f: {"plate": f["plate"]}), {}, "demo_0 never saw frame 'obstacle'"),
        (DEMOS, {"frames": ["cup"]}, "'cup'.*plate, obstacle"),
        (DEMOS, {"preset": "best"}, "default, paper"),
        (DEMOS, {"covariance": "tied"}, "semi-tied"),
        (DEMOS, {"rank": 2}, "takes no rank"),
        (DEMOS, {"covariance": "mfa", "rank": 16}, "from 1 to 15"),
        (DEMOS, {"states": 0}, "from 1 to"),
        (DEMOS, {"states": 4}, "takes 5 to"),
        (DEMOS, {"states": 200}, "takes 5 to"),
        (DEMOS, {"states": 5, "covariance": "sva"}, "its own number"),
        (DEMOS, {"seed": -1}, "seed"),
        (DEMOS, {"penalties": {"state": 1}}, "takes no penalties"),
        (DEMOS, {"covariance": "sva", "penalties": {"lambda": 1}}, "state, dimension"),
    ],
)
def test_bad_input_is_refused_with_its_cause(demos, choices, message):
    with pytest.raises(InputError, match=message):
        learn(demos, **choices)


@pytest.fixture(scope="module")
def stored():
    demos = [replace(demo, joints={"left_s0": demo.time + 1}) for demo in DEMOS]
    return learn(demos, states=8).to_arrays()


def test_a_skill_survives_the_round_trip(stored):
    metadata, arrays = stored
    skill = Skill.from_arrays(json.loads(json.dumps(metadata)), arrays)
    assert skill.to_arrays()[0] == metadata
    assert all(np.array_equal(array, arrays[name]) for name, array in skill.to_arrays()[1].items())
    assert skill.postures["left_s0"].tolist() == [1] * 4


def test_damage_to_any_array_is_refused(stored):
    metadata, arrays = stored
    arrays = arrays | {  # these are empty without a symmetry
        "hand_orientations": np.eye(4),
        "frame_orientations": np.full((2, len(arrays["oriented"]), 4), 0.5),
    }
    Skill.from_arrays(metadata, arrays)
    for name, array in arrays.items():
        others = {key: value for key, value in arrays.items() if key != name}
        for damage in (array * np.nan, array[..., :-1], array.astype(str), np.zeros(())):
            with pytest.raises(InputError, match="cannot be used"):
                Skill.from_arrays(metadata, others | {name: damage})
        with pytest.raises(InputError, match=name):
            Skill.from_arrays(metadata, others)
    for name in ("covariances", "priors", "transitions", "control_weights", "duration_means"):
        with pytest.raises(InputError, match="cannot be used"):
            Skill.from_arrays(metadata, arrays | {name: -arrays[name]})


def test_damage_to_any_metadata_is_refused(stored):
    metadata, arrays = stored
    route, keypose = metadata["routes"][0], metadata["contacts"][0]
    damages = [{name: value} for name in metadata for value in (None, "text", [[1]])]
    damages.remove({"robot": "text"})  # any name will do
    damages += [
        {"dt": 0},
        {"routes": [route | {"states": [99]}]},
        {"routes": [route | {"marks": route["marks"][:1]}]},
        {"routes": [route | {"states": route["states"] * 500}]},
        {"contacts": [keypose | {"frame": "cup"}] * 2},
        {"carried": {"plate": 0}},
    ]
    for damage in damages:
        with pytest.raises(InputError, match="cannot be used"):
            Skill.from_arrays(metadata | damage, arrays)
