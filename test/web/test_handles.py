"""A drag may cross with the page's own placing of the arrows."""

import asyncio
from types import SimpleNamespace as Event

import numpy as np
import pytest

pytest.importorskip("viser", reason="viser is not installed")

from tphsmm_ros.web import handles  # noqa: E402
from tphsmm_ros.web.server import PrivateServer  # noqa: E402

HOME, GOAL = np.array([[0.5, 0.2, z, 1, 0, 0, 0] for z in (0.0, 0.15)])
BROWSERS = {7}


@pytest.fixture(scope="module")
def server():
    server = PrivateServer(0)
    yield server
    server.stop()


@pytest.mark.parametrize("crossed_before", ["start", "update", "end", None])
def test_the_subject_goes_where_it_was_dragged_and_the_arrows_join_it(
    server, monkeypatch, crossed_before
):
    monkeypatch.setattr(handles, "_SETTLING", -1.0)
    dragged_poses = []
    handle = handles.Handle(server.scene, f"/{crossed_before}", dragged_poses.append)
    handle.show(HOME, BROWSERS)
    for phase in ("start", "update", "end"):
        if phase == crossed_before:
            handle._arrows.position = HOME[:3]
        if phase == "update":
            handle._arrows.position = GOAL[:3]
        asyncio.run(handle._on_drag(Event(phase=phase, client_id=7)))
    arrived = GOAL + (0, 0, 1e-4, 0, 0, 0, 0)
    handle.show(arrived, BROWSERS)
    np.testing.assert_allclose(dragged_poses, [GOAL])
    np.testing.assert_allclose(handle._arrows.position, arrived[:3])
