"""Faults and disturbances by name, to try a controller against. A reset clears them all."""

import math
from collections.abc import Callable

import numpy as np

from tphsmm_ros.errors import InputError
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.robot.grippers import ElectricGripper

BUTTONS = ("open_button", "close_button", "record_button")

_PRESS_SECONDS = 0.15
_MOVE_SECONDS = 1.0
_LONGEST_MOVE = 0.2  # m
_LARGEST_VALUE = 1e6

Fault = Callable[[SimulatedBaxter, float], object]


def inject(robot: SimulatedBaxter, name: str, value: float = 1.0) -> None:
    """Apply one of `FAULTS`. `value` is an amount, or for a switch 1 for on and 0 for off."""
    if name not in FAULTS:
        raise InputError(f"There is no fault '{name}'. Use one of: {', '.join(FAULTS)}.")
    if not abs(value) <= _LARGEST_VALUE:
        raise InputError(f"Give '{name}' a value within ±{_LARGEST_VALUE:.0f}, not {value}.")
    FAULTS[name](robot, value)


def _switch(part: str, flag: str, on: bool = True) -> Fault:
    return lambda robot, value: setattr(getattr(robot, part), flag, bool(value) == on)


def _press(button: str) -> Fault:
    return lambda robot, _: robot.pressed_until.update({button: robot.time + _PRESS_SECONDS})


def _move(action: Fault) -> Fault:
    def checked(robot: SimulatedBaxter, metres: float) -> None:
        if abs(metres) > _LONGEST_MOVE:
            raise InputError(f"Things move by at most {_LONGEST_MOVE} m. Give a smaller value.")
        action(robot, metres)

    return checked


def _silence(robot: SimulatedBaxter, seconds: float) -> None:
    robot.sensors.silent_until = robot.time + seconds


def _frames_once(robot: SimulatedBaxter, on: float) -> None:
    robot.sensors.frames_until = robot.time + 1.25 / robot.camera.rate if on else math.inf


def _shift_frames(robot: SimulatedBaxter, metres: float) -> None:
    robot.sensors.frame_shift = np.array([metres, 0.0, 0.0])


def _skew_clock(robot: SimulatedBaxter, seconds: float) -> None:
    robot.sensors.clock_skew = seconds


def _collide(robot: SimulatedBaxter, on: float) -> None:
    robot.motors.impact_time = robot.time if on else -math.inf


def _squeeze_cuff(robot: SimulatedBaxter, on: float) -> None:
    robot.cuff_squeezed = bool(on)


def _uncalibrate(robot: SimulatedBaxter, on: float) -> None:
    if not isinstance(robot.gripper, ElectricGripper):
        raise InputError("Only the electric gripper is calibrated. Start the simulator with it.")
    robot.gripper.calibrated = not on


FAULTS: dict[str, Fault] = {
    "silence": _silence,
    "clock_skew": _skew_clock,
    "frames_once": _frames_once,
    "shift_frames": _shift_frames,
    "stuck": _switch("motors", "stuck"),
    "no_timeout": _switch("motors", "times_out", on=False),
    "disable": lambda robot, on: robot.motors.enable(not on),
    "estop": lambda robot, on: robot.motors.press_estop(bool(on)),
    "collision": _collide,
    "uncalibrated": _uncalibrate,
    "gripping_unknown": _switch("gripper", "unsure"),
    "old_acknowledgement": _switch("gripper", "deaf"),
    "fail_grasp": _switch("gripper", "fail_next"),
    "slide_plate": _move(
        lambda robot, x: robot.move(robot.task.target, np.array([x, 0, 0]), 0.0, _MOVE_SECONDS)
    ),
    "raise_obstacle": _move(
        lambda robot, z: robot.move("obstacle", np.array([0, 0, z]), 0.0, _MOVE_SECONDS)
    ),
    "drag_hand": _move(lambda robot, z: robot.drag_hand(np.array([0.0, 0.0, z]), _MOVE_SECONDS)),
    "cuff": _squeeze_cuff,
    **{button: _press(button) for button in BUTTONS},
}
