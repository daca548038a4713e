"""The stages of a run, and the transitions between them."""

from collections.abc import Generator
from enum import Enum, auto


class Stage(Enum):
    """What a run is doing."""

    PREPARE = auto()
    APPROACH = auto()
    SWING = auto()
    TRAVEL = auto()
    ARRIVE = auto()
    GRASP = auto()
    CHECK_GRIP = auto()
    RELEASE = auto()
    SLIPPED = auto()
    WITHDRAW = auto()
    LOOK = auto()
    YIELD = auto()
    REJOIN = auto()
    DONE = auto()


Steps = Generator[None, None, Stage]
"""A stage's code yields once a tick, and returns the next stage."""

_DIVERSIONS = (Stage.SLIPPED, Stage.LOOK, Stage.WITHDRAW)
_RETRIES = (Stage.CHECK_GRIP, Stage.LOOK)

TRANSITIONS = {
    Stage.PREPARE: (Stage.APPROACH,),
    Stage.APPROACH: (Stage.SWING,),
    Stage.SWING: (Stage.TRAVEL,),
    Stage.TRAVEL: (Stage.ARRIVE, *_DIVERSIONS),
    Stage.ARRIVE: (Stage.GRASP, Stage.RELEASE, Stage.TRAVEL, Stage.DONE, *_DIVERSIONS),
    Stage.GRASP: (Stage.TRAVEL, *_RETRIES),
    Stage.RELEASE: (Stage.TRAVEL,),
    Stage.SLIPPED: (Stage.CHECK_GRIP,),
    Stage.CHECK_GRIP: (Stage.REJOIN, *_RETRIES),
    Stage.WITHDRAW: (Stage.TRAVEL,),
    Stage.LOOK: (Stage.TRAVEL,),
    Stage.YIELD: (Stage.REJOIN,),
    Stage.REJOIN: (Stage.PREPARE, Stage.SWING, *_RETRIES),
}
"""Where each stage may lead. A push leads from any to `YIELD`; a resumed run begins at `REJOIN`."""
