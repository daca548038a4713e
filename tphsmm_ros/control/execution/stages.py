"""The stages of a run, the transitions between them, and the phase that each is reported as."""

from collections.abc import Generator
from enum import Enum, auto

from tphsmm_ros.control.status import Phase


class Stage(Enum):
    """What a run is doing. `nominal_stages` and `recovery_stages` have the code of each."""

    PREPARE = auto()
    APPROACH = auto()
    NULL_SPACE = auto()
    TRAVEL = auto()
    ARRIVE = auto()
    GRASP = auto()
    CHECK_GRIP = auto()
    RELEASE = auto()
    SLIP = auto()
    RETREAT = auto()
    OBSERVE = auto()
    YIELD = auto()
    REJOIN = auto()
    DONE = auto()


Steps = Generator[None, None, Stage]
"""A stage is a generator that yields once per tick, and returns the next stage."""

_RECOVERIES = (Stage.SLIP, Stage.OBSERVE, Stage.RETREAT)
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
    Stage.OBSERVE: (Stage.TRAVEL,),
    Stage.YIELD: (Stage.REJOIN,),
    Stage.REJOIN: (Stage.PREPARE, Stage.NULL_SPACE, *_RETRIES),
}
"""The stages that may follow each. A push leads from any to `YIELD`; resuming, to `REJOIN`."""

PHASES = {
    **dict.fromkeys((Stage.PREPARE, Stage.NULL_SPACE, Stage.REJOIN), Phase.POSTURING),
    **dict.fromkeys((Stage.GRASP, Stage.RELEASE), Phase.GRIPPING),
    **dict.fromkeys((Stage.CHECK_GRIP, *_RECOVERIES), Phase.RETRYING),
    Stage.APPROACH: Phase.APPROACHING,
    Stage.TRAVEL: Phase.MOVING,
    Stage.ARRIVE: Phase.ARRIVING,
    Stage.YIELD: Phase.YIELDING,
}
