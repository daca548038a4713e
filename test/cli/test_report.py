"""`tphsmm report`, read back as a browser would read it."""

import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from synthetic_tasks import Teacher, pick_and_place, pose, reach, skill_of

from tphsmm_ros.cli.main import main
from tphsmm_ros.cli.report import figures
from tphsmm_ros.cli.report.advice import advise
from tphsmm_ros.cli.report.analysis import dominant_phases, frame_weights, reproduce_all
from tphsmm_ros.cli.report.page import render
from tphsmm_ros.io.demonstrations.csv_files import write_demonstration
from tphsmm_ros.io.models import save_model
from tphsmm_ros.model.learning import learn

MARKUP = '<script>alert("$\\x{$")</script>&amp;" onload="板'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def pictures(self):
        return {found["alt"]: found["src"] for tag, found in self.tags if tag == "img"}


@pytest.fixture(scope="module")
def demos():
    return Teacher().teach(pick_and_place, np.random.default_rng(0))


@pytest.fixture(scope="module")
def skill():
    return skill_of()


def test_the_page_holds_every_figure_and_ends_with_the_advice(skill, demos, tmp_path, capsys):
    save_model(tmp_path / "model.npz", skill)
    for demo in demos:
        write_demonstration(tmp_path / "demos" / f"{demo.name}.csv", demo)
    model, folder, output = (str(tmp_path / name) for name in ("model.npz", "demos", "r.html"))
    assert main(["report", model, folder, "-o", output, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))

    assert list(page.pictures) == [
        *(f"Demonstrations and states in frame {name}" for name in skill.frame_labels),
        *(f"The plan for {demo.name}.csv" for demo in demos),
        "The transition graph",
        "The forward variable over time",
        "The frame weights over time",
    ]
    for source in page.pictures.values():
        drawing = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        assert ElementTree.fromstring(drawing).tag.endswith("svg")
    assert not any(
        "href" in found or ("src" in found) != (tag == "img") for tag, found in page.tags
    )
    assert page.texts[-4:] == ["Advice", *summary["advice"]]
    assert summary["odd_demonstrations"] == summary["unvaried_frames"] == []


def test_names_stay_text():
    demos = [
        replace(demo, frames={MARKUP: demo.frames["target"]}, name=f"<b>{demo.name}")
        for demo in Teacher().teach(reach, np.random.default_rng(0), 2)
    ]
    skill = learn(demos)
    page = Page(render(MARKUP, skill, reproduce_all(skill, demos), advise(skill, demos)))
    assert not any(tag in ("script", "b") or "onload" in found for tag, found in page.tags)
    assert {MARKUP, "<b>demo_0", f"What {MARKUP} learned"} <= set(page.texts)
    assert f"Demonstrations and states in frame {MARKUP}" in page.pictures


@pytest.mark.parametrize(
    "options", [{"preset": "paper", "states": 1}, {"covariance": "sva"}], ids=["one state", "sva"]
)
def test_a_model_alone_is_drawn_in_the_situations_it_remembers(options, tmp_path):
    demos = Teacher(oriented=False).teach(reach, np.random.default_rng(0), 2)
    save_model(tmp_path / "model.npz", learn(demos, frames=[], **options))
    assert main(["report", str(tmp_path / "model.npz"), "-o", str(tmp_path / "r.html")]) == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert {"The plan for situation 2", "Planned paths and states in frame (base)"} < set(
        page.pictures
    )


def test_bad_input_is_named_and_writes_nothing(skill, demos, tmp_path, capsys):
    model, demo = tmp_path / "model.npz", tmp_path / "bare.csv"
    save_model(model, skill)
    write_demonstration(demo, replace(demos[0], frames={}))
    before = model.read_bytes()
    assert main(["report", str(model), str(demo), "-o", str(tmp_path / "r.html")]) == 2
    assert "bare.csv never saw frame 'plate'" in capsys.readouterr().err
    assert main(["report", str(model), "-o", str(model)]) == 2
    assert (model.read_bytes(), len(list(tmp_path.iterdir()))) == (before, 2)


def test_the_advice_names_a_demonstration_that_grasped_elsewhere(skill, demos):
    plate = demos[2].frames["plate"] + [0.1, 0, 0, 0, 0, 0, 0]
    wrong = replace(demos[2], frames={**demos[2].frames, "plate": plate})
    advice = advise(skill, [*demos[:2], wrong, demos[3]])
    assert advice.outliers == ["demo_2"]
    assert advice.sentences[0].startswith("demo_2 misses the others' close at plate by 10 cm")


def test_the_advice_names_a_frame_that_was_never_moved(demos):
    rng, with_lamp = np.random.default_rng(0), []
    for demo in demos:
        lamp = pose(rng.normal([1, 0.5, 0.2], 0.002), 1.0)
        frames = {**demo.frames, "lamp": np.tile(lamp, (len(demo.time), 1))}
        with_lamp.append(replace(demo, frames=frames))
    advice = advise(learn(with_lamp), [])
    assert advice.unvaried_frames == ["lamp"]
    assert advice.sentences[-1].startswith("Frame 'lamp' was never moved")


def test_the_plate_dominates_the_grasp_and_the_base_the_release(skill, demos):
    reproduction = reproduce_all(skill, demos)[0]
    schedule = reproduction.plan.schedule
    weights = frame_weights(skill, reproduction.frames)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    phases = dominant_phases(weights[schedule.states], schedule.dt)
    dominant = [
        skill.frame_labels[phase.frame]
        for event in schedule.events
        for phase in phases
        if phase.start <= event.step * schedule.dt < phase.end
    ]
    assert dominant == ["plate", "(base)"]
    assert reproduction.distances(reproduction.keypose_positions).max() < 0.008


def test_an_ellipse_is_its_states_covariance(skill):
    for axes, plane in zip(
        figures.states_in_frame(skill, 0, np.arange(skill.state_count), []).axes,
        [[0, 1], [0, 2], [1, 2]],
        strict=True,
    ):
        for state, ellipse in enumerate(axes.patches):
            rim = ellipse.get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]])
            offsets = rim - skill.means[state, 0, plane]
            precision = np.linalg.inv(skill.covariances[state, 0][np.ix_(plane, plane)])
            np.testing.assert_allclose(np.sum(offsets @ precision * offsets, axis=1), 1)
        assert len(axes.patches) == skill.state_count
