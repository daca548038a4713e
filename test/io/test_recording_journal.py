import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import tphsmm_ros
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.io import limits
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, read_demonstration
from tphsmm_ros.io.recording.journal import RecordingJournal
from tphsmm_ros.io.store import SkillStore

PLATE = np.array([0.6, 0.2, 0, 0, 0, 0, 1])
KILLED = """
import os, signal, sys, numpy as np
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.io.recording.journal import RecordingJournal
recorder = RecordingJournal(SkillStore(sys.argv[1]))
recorder.begin("pick", ["plate"])
for step in range(70):
    recorder.append(step / 100, np.array([step / 100, 0, 0, 0, 1, 0, 0]), 0, {})
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def store(tmp_path):
    return SkillStore(tmp_path / "skills")


@pytest.fixture
def recorder(store):
    with closing(RecordingJournal(store)) as journal:
        yield journal


def hand(time):
    return np.array([0.1 * time, 0, 0.3, 0, 1, 0, 0])


def feed(recorder, steps):
    for time in np.array(steps) / 100:
        recorder.append(1.8e9 + time, hand(time), time > 0.2, {"plate": PLATE}, {"left_s0": time})


def record(recorder, steps=range(50)):
    recorder.begin("pick", ["plate"])
    feed(recorder, steps)
    return recorder.finish()


def test_a_recording_has_all_16_dimensions_with_frames_and_joints(recorder):
    saved = record(recorder)
    header = saved.path.read_text().splitlines()[0]
    assert header.startswith("t,x,y,z,qx,qy,qz,qw,gripper,vx,vy,vz,dqx,dqy,dqz,dqw,dgripper,")
    demo = read_demonstration(saved.path)
    np.testing.assert_allclose(demo.rates[:, 0], 0.1, atol=1e-4)
    np.testing.assert_allclose(demo.joints["left_s0"], demo.time, atol=1e-6)
    assert np.all(demo.frames["plate"] == PLATE) and demo.gripper[[0, -1]].tolist() == [0, 1]
    assert (saved.samples, saved.gaps, saved.unseen, saved.dropped) == (50, (), (), 0)
    assert list(saved.path.parent.iterdir()) == [saved.path]


def test_a_continuous_joint_of_any_robot_is_recorded(recorder):
    recorder.begin("pick", [])
    assert all(recorder.append(time, hand(time), 0, {}, {"Wrist": 7 * time}) for time in (1, 2))
    assert read_demonstration(recorder.finish().path).joints["Wrist"].tolist() == [7, 14]


def test_gaps_and_unseen_frames_are_reported(recorder):
    recorder.begin("pick", ["plate", "obstacle"])
    feed(recorder, [*range(20), *range(59, 80)])
    saved = recorder.finish()
    np.testing.assert_allclose(saved.gaps, [[0.19, 0.4]], atol=1e-6)
    assert saved.seen == {"plate": 1, "obstacle": 0} and saved.unseen == ("obstacle",)
    assert "0.40 s" in saved.message and "obstacle" in saved.message


def test_no_sample_can_make_the_file_unreadable(recorder):
    recorder.begin("pick", ["plate"])
    assert recorder.append(1, hand(1), 0, {"plate": PLATE * 1000})
    for time, pose, gripper, angle in [
        *[(time, hand(1), 0, 0) for time in (1, 0.5, np.nan, 1e9)],
        *[(2, pose, 0, 0) for pose in (hand(np.nan), hand(1e4), np.zeros(7))],
        (2, hand(1), np.inf, 0),
        (2, hand(1), 0, np.nan),
        (2, hand(1), 0, 90),
    ]:
        assert not recorder.append(time, pose, gripper, {}, {"left_s0": angle})
    assert recorder.append(2, hand(2), 7, {"plate": PLATE * np.nan, "other": PLATE})
    saved = recorder.finish()
    assert (saved.dropped, saved.unseen) == (10, ("plate",))
    assert read_demonstration(saved.path).gripper.tolist() == [0, 1]


def test_a_forgotten_recording_stops_growing_at_the_limit(recorder, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 30)
    saved = record(recorder)
    assert (saved.samples, saved.dropped) == (30, 20)


def test_calls_out_of_order_change_nothing(recorder):
    first = record(recorder)
    content = first.path.read_bytes()
    for call in (recorder.finish, recorder.discard):
        with pytest.raises(InputError, match="Nothing is being recorded"):
            call()
    recorder.begin("pick", [])
    feed(recorder, range(9))
    with pytest.raises(InputError, match="Already recording 'pick'"):
        recorder.begin("other", [])
    assert recorder.samples == 9
    recorder.discard()
    with pytest.raises(TaskError, match="Nothing was saved"):
        record(recorder, range(1))
    assert recorder.skill is None
    assert list(first.path.parent.iterdir()) == [first.path] and first.path.read_bytes() == content


def test_numbers_follow_the_last_file(recorder):
    first, _ = record(recorder), record(recorder)
    first.path.unlink()
    assert record(recorder).path.name == "demo_02.csv"


def test_a_full_disk_loses_nothing_once_there_is_room(recorder, store, disk_full_after):
    earlier = record(recorder).path
    content = earlier.read_bytes()
    with pytest.raises(TaskError, match="Free some space"), disk_full_after(0):
        recorder.begin("pick", ["plate"])
    with pytest.raises(TaskError, match="The recording is kept"), disk_full_after(1000):
        record(recorder)
    assert demonstration_files(store.folder("pick")) == [earlier]
    feed(recorder, range(50, 60))
    assert recorder.finish().path.read_bytes() == earlier.read_bytes() == content


def test_the_journal_catches_up_after_a_full_disk(recorder, disk_full_after):
    recorder.begin("pick", ["plate"])
    with disk_full_after(1000):
        feed(recorder, range(30))
    feed(recorder, range(30, 50))
    recorder.close()
    assert [saved.samples for saved in recorder.recover()] == [50]


def test_a_killed_recording_is_recovered_once_and_not_learned_from(recorder, store):
    earlier = record(recorder).path
    environment = os.environ | {"PYTHONPATH": str(Path(tphsmm_ros.__file__).parents[1])}
    child = subprocess.run([sys.executable, "-c", KILLED, store.root], env=environment, timeout=120)
    assert child.returncode == -signal.SIGKILL
    (saved,) = recorder.recover()
    np.testing.assert_allclose(read_demonstration(saved.path).position[:, 0], np.arange(70) / 100)
    assert recorder.recover() == []
    assert demonstration_files(store.folder("pick")) == [earlier]


@pytest.mark.parametrize("tail", [b"", bytes(40)])
def test_an_incomplete_last_line_costs_one_sample(recorder, store, tail):
    recorder.begin("pick", ["plate"])
    feed(recorder, range(50))
    recorder.close()
    (journal,) = store.folder("pick").iterdir()
    journal.write_bytes(journal.read_bytes()[:-9] + tail)
    assert [saved.samples for saved in recorder.recover()] == [49]


def test_recovery_leaves_live_and_unreadable_journals_alone(recorder, store, caplog):
    recorder.begin("pick", ["plate"])
    feed(recorder, range(50))
    damaged = store.folder("pick") / ".damaged.take"
    damaged.write_text("a\nb\nc\n")
    assert RecordingJournal(store).recover() == []
    assert damaged.exists() and ".damaged.take" in caplog.text
    assert recorder.finish().samples == 50


@pytest.mark.parametrize(
    "skill", ["", ".", "..", "../x", "/tmp/x", "a/b", "a\\b", "a\0", "a\n", "~", "-x", "x" * 300]
)
def test_a_skill_name_cannot_leave_the_data_folder(recorder, tmp_path, skill):
    with pytest.raises(InputError, match="cannot name a skill"):
        recorder.begin(skill, [])
    assert list(tmp_path.iterdir()) == []


def test_the_latest_skill_is_the_one_learned_last(store):
    assert store.latest_skill() is None
    for skill, seconds in (("a", 1), ("b", 3), ("c", 2)):
        store.folder(skill).mkdir(parents=True)
        store.model_path(skill).touch()
        os.utime(store.model_path(skill), (seconds, seconds))
    store.folder("unlearned").mkdir()
    assert store.latest_skill() == "b"
