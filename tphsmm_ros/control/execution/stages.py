"""The stages of a run, the transitions between them, and the phase that each is reported as."""

from collections.abc import Generator
from enum import Enum

from tphsmm_ros.control.status import Phase


class Stage(Enum):
    """What a run is doing, and the `phase` that it is reported as."""

    PREPARE = "prepare", Phase.POSTURING
    APPROACH = "approach", Phase.APPROACHING
    NULL_SPACE = "null_space", Phase.POSTURING
    TRAVEL = "travel", Phase.MOVING
    ARRIVE = "arrive", Phase.ARRIVING
    GRASP = "grasp", Phase.GRIPPING
    CHECK_GRIP = "check_grip", Phase.RETRYING
    RELEASE = "release", Phase.GRIPPING
    SLIP = "slip", Phase.RETRYING
    RETREAT = "retreat", Phase.RETRYING
    DETOUR = "detour", Phase.RETRYING
    OBSERVE = "observe", Phase.RETRYING
    YIELD = "yield", Phase.YIELDING
    REJOIN = "rejoin", Phase.POSTURING
    DONE = "done", Phase.SUCCEEDED

    def __init__(self, _name: str, phase: Phase) -> None:
        self.phase = phase


Steps = Generator[None, None, Stage]
"""A stage is a generator that yields once per tick, and returns the next stage."""

_RECOVERIES = (Stage.SLIP, Stage.OBSERVE, Stage.RETREAT, Stage.REJOIN)
_RETRIES = (Stage.CHECK_GRIP, Stage.OBSERVE)

TRANSITIONS = {
    Stage.PREPARE: (Stage.APPROACH,),
    Stage.APPROACH: (Stage.NULL_SPACE,),
    Stage.NULL_SPACE: (Stage.TRAVEL,),
    Stage.TRAVEL: (Stage.ARRIVE, *_RECOVERIES),
    Stage.ARRIVE: (Stage.GRASP, Stage.RELEASE, Stage.TRAVEL, Stage.DONE, *_RECOVERIES),
    Stage.GRASP: (Stage.TRAVEL, *_RETRIES),
    Stage.RELEASE: (Stage.TRAVEL,),
    Stage.SLIP: (Stage.CHECK_GRIP,),
    Stage.CHECK_GRIP: (Stage.REJOIN, *_RETRIES),
    Stage.RETREAT: (Stage.TRAVEL,),
    Stage.DETOUR: (Stage.TRAVEL,),
    Stage.OBSERVE: (Stage.TRAVEL,),
    Stage.YIELD: (Stage.REJOIN,),
    Stage.REJOIN: (Stage.PREPARE, Stage.APPROACH, Stage.CHECK_GRIP),
}
"""The stages that may follow each.

A push leads from any to `YIELD`, resuming to `REJOIN`, and a blocked `TRAVEL` to `DETOUR`.
"""
