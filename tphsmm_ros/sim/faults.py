"""Faults and disturbances, by name, against which to test a controller. A reset clears them."""

import math
from collections.abc import Callable

import numpy as np

from tphsmm_ros.errors import InputError
from tphsmm_ros.sim.simulation import InjectedFault, Simulation

BUTTONS = ("open_button", "close_button", "record_button")

_PRESS_SECONDS, _MOVE_SECONDS = 0.15, 1.0
_MAX_MOVE = 0.2  # m
_MAX_VALUE = 1e6
_X, _, _Z = np.eye(3)


def inject(simulation: Simulation, name: str, value: float = 1.0) -> None:
    """Apply a fault.

    Args:
        simulation: to which it is applied.
        name: one of `FAULTS`, or of the simulation's `robot_faults`.
        value: an amount in seconds or metres; or for a switch, 1 for on and 0 for off.
    """
    faults = FAULTS | simulation.robot_faults
    if name not in faults:
        raise InputError(f"There is no fault '{name}'. Use one of: {', '.join(faults)}.")
    if not abs(value) <= _MAX_VALUE:
        raise InputError(f"Give '{name}' a value within ±{_MAX_VALUE:.0f}, not {value}.")
    faults[name](simulation, value)


def set_attribute(part: str, name: str, convert: Callable[[float], object]) -> InjectedFault:
    """Make a fault that sets `simulation.<part>.<name>`.

    Args:
        part: an attribute of the simulation, such as `motors`.
        name: an attribute of that part.
        convert: turns the fault's value into the attribute's.
    """
    return lambda simulation, value: setattr(getattr(simulation, part), name, convert(value))


def _press(button: str) -> InjectedFault:
    return lambda sim, _: sim.pressed_until.update({button: sim.time + _PRESS_SECONDS})


def _offset(metres: float, axis: np.ndarray) -> np.ndarray:
    if abs(metres) > _MAX_MOVE:
        raise InputError(f"A fault moves by at most {_MAX_MOVE} m. Give a smaller value.")
    return metres * axis


def _frames_once(sim: Simulation, on: float) -> None:
    sim.sensors.frames_until = sim.time + 1.25 / sim.camera.rate if on else math.inf


FAULTS: dict[str, InjectedFault] = {
    "silence": lambda sim, seconds: setattr(sim.sensors, "silent_until", sim.time + seconds),
    "clock_skew": set_attribute("sensors", "clock_skew", float),
    "frames_once": _frames_once,
    "shift_frames": set_attribute("sensors", "frame_shift", lambda metres: metres * _X),
    "fail_grasp": set_attribute("gripper", "fail_next", bool),
    "slide_plate": lambda sim, x: sim.move(sim.task.target, _offset(x, _X), 0.0, _MOVE_SECONDS),
    "raise_obstacle": lambda sim, z: sim.move("obstacle", _offset(z, _Z), 0.0, _MOVE_SECONDS),
    "drag_hand": lambda sim, z: sim.drag_hand(_offset(z, _Z), _MOVE_SECONDS),
    "cuff": lambda sim, on: setattr(sim, "cuff_squeezed", bool(on)),
    **{button: _press(button) for button in BUTTONS},
}
