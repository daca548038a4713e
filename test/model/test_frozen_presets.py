"""The paper preset, and online models of format 1, give the plans that they always gave."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros import api
from tphsmm_ros.motion.reproduce import reproduce

FORMAT_1 = Path(__file__).parents[1] / "io/fixtures/model_v1_sva.npz"

# Where each plan was at a quarter, a half and three quarters of its steps, in the version of this
# package that wrote format 1.
EARLIER = {
    ("noisy frames", "full"): [
        [0.622373, 0.328442, 0.015322],
        [0.646613, -0.099123, 0.195213],
        [0.583472, -0.295066, 0.186725],
    ],
    ("noisy frames", "sva"): [
        [0.586548, 0.263577, 0.114275],
        [0.664937, -0.033203, 0.092258],
        [0.599439, -0.142892, 0.135138],
    ],
    ("two branches", "full"): [
        [0.668797, 0.35319, 0.00002],
        [0.77281, 0.179192, 0.115576],
        [0.706188, -0.27381, 0.089011],
    ],
    ("two branches", "sva"): [
        [0.652965, 0.305193, 0.060053],
        [0.594864, -0.001379, 0.116044],
        [0.684815, -0.271785, 0.040814],
    ],
}
EARLIER_UPDATE = [
    [0.566584, 0.045568, 0.286451],
    [0.633903, -0.145988, 0.199799],
    [0.679913, -0.22373, 0.080497],
]


def quarters(skill, unseen):
    path = reproduce(skill, unseen).position
    return path[np.arange(1, 4) * len(path) // 4]


def demonstrations(case):
    if case == "noisy frames":
        return tasks.taught(count=5, teacher="hasty")
    rng = np.random.default_rng(0)
    return [tasks.Teacher().demonstrate(tasks.around(rng, side), rng) for side in (1, -1, 1, -1, 1)]


@pytest.mark.parametrize(("case", "covariance"), EARLIER)
def test_the_paper_presets_plans_do_not_change(case, covariance):
    *demos, unseen = demonstrations(case)
    skill = api.learn(demos, preset="paper", covariance=covariance)
    np.testing.assert_allclose(quarters(skill, unseen), EARLIER[case, covariance], atol=1e-5)


def test_a_model_of_format_1_updates_as_it_did_even_once_it_is_saved_anew(tmp_path):
    first, *later, unseen = tasks.taught(tasks.reach, seed=1, teacher="hasty")
    api.save(api.update(api.load(FORMAT_1), [first]), tmp_path / "model.npz")
    skill = api.update(api.load(tmp_path / "model.npz"), later)
    np.testing.assert_allclose(quarters(skill, unseen), EARLIER_UPDATE, atol=1e-5)


def test_a_marker_that_was_flipped_at_first_does_not_mislead_the_paper_preset():
    demo, other = tasks.taught(count=2)
    plate = demo.frames["plate"].copy()
    plate[:30, 3:] = (Rotation.from_quat(plate[:30, 3:]) * tasks.DOWN).as_quat()
    flipped = replace(demo, frames=demo.frames | {"plate": plate})
    clean, corrupted = (api.learn([first, other], preset="paper") for first in (demo, flipped))
    np.testing.assert_allclose(quarters(corrupted, other), quarters(clean, other), atol=1e-5)
