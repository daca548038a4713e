"""The page's logic, without a browser or the nodes."""

import os
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.web import texts
from tphsmm_ros.web.session import Notice, Session
from tphsmm_ros.web.snapshot import Snapshot

DEMO = Demonstration(np.arange(50) / 10, np.linspace((0, 0, 0), (1, 1, 1), 50))


@pytest.fixture
def session(tmp_path):
    """Of a page that may not move the robot, and has no nodes to call."""
    return Session(None, SkillStore(tmp_path), "pour", may_move=False)


def add(session, count):
    files = [session.store.add_demonstration("pour", DEMO) for _ in range(count)]
    session.library.refresh()
    return files


def test_the_page_leads_from_an_empty_skill_to_a_run(session):
    def advice():
        session.library.refresh()
        return texts.next_step(session, Snapshot(arm=object()))

    assert "0 of 4" in advice()
    for file in add(session, 4):
        os.utime(file, (1, 1))
    assert "<b>Learn</b>" in advice()
    session.store.model_path("pour").touch()
    os.utime(session.store.model_path("pour"), (2, 2))
    assert "Dry run" in advice() and "--web-motion" in advice()
    session.remove("demo_01.csv")
    assert "<b>Learn</b>" in advice()


def test_a_removed_demonstration_is_kept_and_replaces_none(session):
    for _ in range(2):
        [file] = add(session, 1)
        content = file.read_bytes()
        session.remove(file.name)
    kept = sorted((file.parent / "removed").iterdir())
    assert [each.read_bytes() for each in kept] == [content] * 2 and not file.exists()
    with pytest.raises(InputError, match="no demonstration"):
        session.remove("../pour/model.npz")


def test_without_leave_the_page_starts_no_motion(session):
    with pytest.raises(InputError, match="--web-motion"):
        session.run(dry_run=False)


def test_a_page_that_only_watches_begins_nothing(tmp_path):
    session = Session(None, SkillStore(tmp_path), "pour", may_move=True, watching=True)
    ran = threading.Event()
    session.begin("Recording", ran.set)
    assert not ran.wait(0.1)
    assert "only watches" in texts.next_step(session, Snapshot(arm=object()))


def test_a_stop_reaches_a_goal_that_is_still_being_sent(tmp_path):
    pressed, posted, answers, over = threading.Event(), [], [], threading.Event()

    def act(name, goes_on, **goal):
        answers.append(goes_on(None))
        pressed.set()
        while not posted:
            over.wait(0.01)
        answers.append(goes_on(None))
        over.set()
        return SimpleNamespace(success=False, message="")

    nodes = SimpleNamespace(act=act, post=posted.append)
    session = Session(nodes, SkillStore(tmp_path), "pour", may_move=True)
    session.begin("Running", lambda: session.run(dry_run=False))
    assert pressed.wait(30)
    session.stop()
    assert over.wait(30) and posted == ["stop"] and answers == [True, False]


def test_names_and_messages_stay_text(session):
    tag = "<img src=x>"
    (add(session, 1)[0].parent / f"{tag}.csv").write_text(tag)
    session.library.refresh()
    session.library.set_aside = {"demo_00.csv"}
    status = SimpleNamespace(state="refused", reason=11, message=tag)
    snapshot = Snapshot(object(), frames={tag: None}, status=status)
    snapshot.scene = [SimpleNamespace(ns="task", text=tag)]
    listing = texts.listing(session.library)
    boxes = texts.goal(snapshot), texts.outcome(Notice(tag)), texts.next_step(session, snapshot)
    for html in (listing, *boxes):
        assert "&lt;img" in html and "<img" not in html
    assert "demo_00.csv: 5 s, <b>set aside" in listing
    with pytest.raises(InputError, match="cannot name a skill"):
        session.choose(tag)


def test_the_page_works_the_gripper_of_an_arm_without_buttons_only_while_it_records(tmp_path):
    calls = []

    def call(name, **request):
        calls.append((name, request))
        return SimpleNamespace(success=True, message="")

    session = Session(SimpleNamespace(call=call), SkillStore(tmp_path), "pour", may_move=False)
    session.has_buttons = False
    with pytest.raises(InputError, match="only while it records"):
        session.work_gripper(False)
    session.record()
    assert "work the gripper from here" in texts.next_step(session, Snapshot(arm=object()))
    session.work_gripper(True)
    assert calls[1:] == [("gripper", {"data": True})]
