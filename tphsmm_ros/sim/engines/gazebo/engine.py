"""Starts a gzserver of our own, and steps it."""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.errors import TaskError
from tphsmm_ros.sim.engines.gazebo.install import prepare_gazebo
from tphsmm_ros.sim.engines.gazebo.sdf import world_sdf
from tphsmm_ros.sim.engines.physics import PhysicsInput
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import PhysicsState

_TIMEOUT = 120.0  # s for one step; the first includes starting up
_DESKTOP = ("DISPLAY", "XAUTHORITY", "XDG_RUNTIME_DIR")


class GazeboPhysics:
    """See `Physics`. The layout of requests and replies is that of lockstep.cc."""

    def __init__(self, world: World, window: bool) -> None:
        self._world = world
        self._names = [body.name for body in (*world.links, *world.objects)]
        gazebo = prepare_gazebo()
        with ExitStack() as stack:
            home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tphsmm-gazebo-")))
            self._log = stack.enter_context((home / "gazebo.log").open("w+", errors="replace"))
            self._socket, server_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
            stack.enter_context(self._socket).settimeout(_TIMEOUT)
            environment = gazebo.environment | {
                "HOME": str(home),
                "GAZEBO_MASTER_URI": f"http://127.0.0.1:{_free_port()}",
                "IGN_PARTITION": home.name,
            }
            with server_end:
                file = home / "tphsmm.world"
                file.write_bytes(world_sdf(world, gazebo.plugin, server_end.fileno(), window))
                command = [str(gazebo.programs / "gzserver"), "--verbose", "--seed=1", str(file)]
                self._start(stack, command, env=environment, pass_fds=[server_end.fileno()])
            if window:
                environment |= {name: os.environ[name] for name in _DESKTOP if name in os.environ}
                environment.setdefault("XAUTHORITY", str(Path.home() / ".Xauthority"))
                variables = [f"{name}={value}" for name, value in environment.items()]
                # Unlike the server, the window would not notice that we were killed.
                tied = ["setpriv", "--pdeathsig", "KILL", "env", "-i", *variables]
                self._start(stack, [*tied, str(gazebo.programs / "gzclient")])
            self._resources = stack.pop_all()

    def step(self, inputs: PhysicsInput) -> PhysicsState:
        objects = self._world.objects
        object_requests = np.zeros((len(objects), 9))
        for row, body in zip(object_requests, objects, strict=True):
            row[0] = body.name == inputs.sealed
            if body.name in inputs.poses:
                row[1:] = 1, *inputs.poses[body.name]
            elif body.name in inputs.positions:
                row[1:3] = 1, inputs.positions[body.name]
        request = np.hstack([inputs.restart, inputs.push, inputs.setpoints, *object_requests])
        try:
            self._socket.send(request.tobytes())
            reply = np.frombuffer(self._socket.recv(65536))
        except OSError:
            reply = np.zeros(0)
        if not len(reply):
            tail = "".join(Path(self._log.name).read_text(errors="replace").splitlines(True)[-10:])
            raise TaskError(f"Gazebo has stopped answering. Start it again. Its log ends:\n{tail}")
        sizes = np.cumsum([3, len(inputs.setpoints), 8 * len(objects)])
        force, joints, states, pairs = np.split(reply.copy(), sizes)
        found = list(zip(objects, states.reshape(-1, 8), strict=True))
        touching = pairs.astype(int).reshape(-1, 2).tolist()
        return PhysicsState(
            joints=joints,
            poses={body.name: state[:7] for body, state in found},
            positions={body.name: float(state[7]) for body, state in found if body.joint},
            seal_force=force,
            contacts=frozenset(frozenset((self._names[a], self._names[b])) for a, b in touching),
        )

    def close(self) -> None:
        self._resources.close()

    def _start(self, stack: ExitStack, command: list[str], **options: Any) -> None:
        # In a session of its own, it outlives a Ctrl-C until we are done with it.
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
            **options,
        )
        # It has nothing to save, and it ignores gentler signals while it starts.
        stack.callback(process.wait)
        stack.callback(process.kill)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
