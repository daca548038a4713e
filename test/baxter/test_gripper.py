import json
import math
from types import SimpleNamespace

import pytest

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.baxter.gripper import RESEND_SECONDS, SETTLE_SECONDS, GripperClient

SUCTION, ELECTRIC, CUSTOM = 1, 2, 3
LATER = 1 + SETTLE_SECONDS


def report(echoing=None, air=None, **changes):
    fields = dict.fromkeys(("moving", "gripping", "missed", "error"), 0)
    fields |= {"id": 7, "calibrated": 1, "ready": 1, "position": 95.9}
    fields["state"] = "" if air is None else json.dumps(air)
    fields["command_sender"] = echoing.sender if echoing else ""
    fields["command_sequence"] = echoing.sequence if echoing else 0
    return SimpleNamespace(**fields | changes)


def air(sucking=False, vacuum=False, blowing=False):
    return {"sucking": sucking, "vacuum": vacuum, "blowing": blowing, "vacuum sensor": 0}


def gripper_of(ui_type, **changes):
    gripper = GripperClient()
    gripper.on_properties(SimpleNamespace(ui_type=ui_type))
    gripper.on_state(report(**changes), 0.0)
    return gripper


def request(gripper, close, now=0.0):
    gripper.request(close)
    return gripper.due(now)


@pytest.mark.parametrize(
    ("ui_type", "close", "command", "arguments"),
    [
        (ELECTRIC, True, "go", '{"position": 0.0}'),
        (ELECTRIC, False, "go", '{"position": 100.0}'),
        (SUCTION, True, "go", '{"grip_attempt_seconds": 600.0}'),
        (SUCTION, False, "release", ""),
    ],
)
def test_each_type_gets_its_own_command(ui_type, close, command, arguments):
    sent = request(gripper_of(ui_type), close)
    assert (sent.id, sent.command, sent.args, sent.sequence) == (7, command, arguments, 1)


def test_fingers_open_part_of_the_way_but_a_release_must_still_let_go():
    gripper = gripper_of(ELECTRIC, position=20.0, gripping=1)
    gripper.request(False, 0.4)
    sent = gripper.due(0.0)
    position = json.loads(sent.args)["position"]
    gripper.on_state(report(sent, position=position, gripping=1), 0.1)
    assert not gripper.state().settled
    gripper.on_state(report(sent, position=position), 0.2)
    assert gripper.state().settled and not gripper.state().closed
    assert gripper.closure() == pytest.approx(0.6)
    assert gripper.state().positionable and not gripper_of(SUCTION).state().positionable


@pytest.mark.parametrize("ui_type", [SUCTION, ELECTRIC])
@pytest.mark.parametrize("echoes_sequence", [True, False])
@pytest.mark.parametrize("same_client", [True, False])
def test_an_old_acknowledgement_settles_nothing(ui_type, echoes_sequence, same_client):
    gripper = gripper_of(ui_type)
    old = request(gripper if same_client else gripper_of(ui_type), True)
    new = request(gripper, True)
    sequence = {} if echoes_sequence else {"command_sequence": 0}
    for time in (1.0, 9.0):
        gripper.on_state(report(old, gripping=1, **sequence), time)
        assert not gripper.state().settled
    gripper.on_state(report(new, gripping=1, **sequence), 10.0)
    assert gripper.state().settled


@pytest.mark.parametrize(
    ("gripping", "details", "holding"),
    [
        (1, None, True),
        (0, None, False),
        (2, None, None),
        (2, air(sucking=True, vacuum=True), True),
        (2, air(sucking=True), False),
    ],
)
def test_an_unknown_flag_is_not_a_grip(gripping, details, holding):
    assert gripper_of(SUCTION, gripping=gripping, air=details).state().holding is holding


def test_a_request_is_repeated_unchanged_until_acknowledged():
    gripper = gripper_of(ELECTRIC)
    first = request(gripper, True)
    assert gripper.due(0.5) is None, "no report has yet shown it to be lost"
    gripper.on_state(report(), 0.6)
    assert gripper.due(0.6) == first
    gripper.on_state(report(first), 0.9)
    assert gripper.due(0.9) is None


def test_a_request_is_not_repeated_after_an_outage():
    gripper = gripper_of(SUCTION)
    request(gripper, False)
    gripper.on_state(report(), RESEND_SECONDS + 1)
    assert gripper.due(RESEND_SECONDS + 1) is None
    assert not gripper.state().settled


def test_suction_waits_for_a_seal_before_it_reports_a_miss():
    gripper = gripper_of(SUCTION, air=air())
    sent = request(gripper, True)
    gripper.on_state(report(sent, air(sucking=True)), 1.0)
    assert not gripper.state().settled
    gripper.on_state(report(sent, air(sucking=True)), LATER)
    state = gripper.state()
    assert (state.closed, state.settled, state.holding) == (True, True, False)


def test_suction_has_let_go_only_once_the_blowing_ends():
    gripper = gripper_of(SUCTION, air=air(sucking=True, vacuum=True))
    assert gripper.state().closed
    sent = request(gripper, False)
    for time, details, settled in (
        (1.0, air(sucking=True, vacuum=True), False),
        (LATER, air(blowing=True), False),
        (LATER + 0.1, air(), True),
    ):
        gripper.on_state(report(sent, details), time)
        assert gripper.state().settled is settled


@pytest.mark.parametrize("close", [True, False])
def test_fingers_settle_by_their_flags_behind_a_bridge_that_drops_position(close):
    gripper = gripper_of(ELECTRIC, position=0.0)
    assert gripper.closure() == 0
    sent = request(gripper, close)
    for time, moving, settled in ((1.0, 0, False), (1.1, 1, False), (1.5, 0, True)):
        gripper.on_state(report(sent, position=0.0, moving=moving), time)
        assert gripper.state().settled is settled
    listener = gripper_of(ELECTRIC, echoing=sent, position=0.0)
    assert listener.closure() == float(close)


@pytest.mark.parametrize(
    ("changes", "closure"),
    [
        ({"position": 95.9}, 0.0),
        ({"position": 50.0}, 0.5),
        ({"position": 3.0}, 1.0),
        ({"position": 70.0, "gripping": 1}, 1.0),
        ({"position": 95.9, "gripping": 2}, 0.0),
        ({"position": math.nan}, 0.0),
        ({"position": math.inf}, 0.0),
    ],
)
def test_closure_of_fingers(changes, closure):
    assert gripper_of(ELECTRIC, **changes).closure() == pytest.approx(closure)


@pytest.mark.parametrize("acknowledged", [True, False])
def test_someone_elses_command_supersedes_ours(acknowledged):
    gripper = gripper_of(SUCTION, air=air())
    sent = request(gripper, True)
    gripper.on_state(report(sent if acknowledged else None, air(sucking=acknowledged)), 1.0)
    gripper.on_state(report(air=air(), command_sender="cuff"), 5.0)
    assert not gripper.state().closed
    assert gripper.due(5.0) is None


@pytest.mark.parametrize(
    ("ui_type", "changes", "words"),
    [
        (ELECTRIC, {"calibrated": 0}, "not calibrated"),
        (ELECTRIC, {"calibrated": 2}, "not calibrated"),
        (ELECTRIC, {"error": 1}, "tphsmm calibrate"),
        (SUCTION, {"error": 1}, "cable"),
        (CUSTOM, {}, "is fitted"),
    ],
)
def test_a_fault_is_named_and_nothing_is_sent_unasked(ui_type, changes, words):
    gripper = gripper_of(ui_type, **changes)
    assert words in gripper.state().fault
    assert gripper.due(1.0) is None


def test_unknown_flags_are_no_fault_in_suction():
    assert gripper_of(SUCTION, calibrated=2, error=2).state().fault == ""


@pytest.mark.parametrize(
    ("changes", "kind"),
    [({"id": 65538}, "electric"), ({"air": air()}, "suction"), ({}, None)],
)
def test_the_type_is_inferred_when_the_properties_were_lost(changes, kind):
    gripper = GripperClient()
    gripper.on_state(report(**changes), 0.0)
    assert gripper.kind == kind
    assert bool(gripper.state().fault) == (kind is None)


@pytest.mark.parametrize("text", ["{", "[1]", "null", "[" * 100_000, '{"vacuum": [1]}'], ids=len)
def test_malformed_json_gives_no_information(text):
    assert gripper_of(SUCTION, gripping=2, state=text).state().holding is None


def test_a_silent_gripper_is_commanded_once_without_feedback():
    gripper = GripperClient()
    assert request(gripper, True).command == "go"
    assert (gripper.state(), gripper.due(1.0), gripper.closure()) == (None, None, 1.0)


def test_calibration_takes_its_steps_in_turn():
    flags = {"calibrated": 1, "error": 1}
    gripper = gripper_of(ELECTRIC, **flags)
    gripper.calibrate()
    for command, effect in (
        ("clear_calibration", {"calibrated": 0}),
        ("reset", {"error": 0}),
        ("calibrate", {"calibrated": 1}),
        ("configure", {}),
    ):
        sent = gripper.due(0.0)
        assert sent.command == command
        gripper.on_state(report(sent, ready=0, **flags), 0.0)
        assert gripper.due(0.0) is None and not gripper.state().settled
        flags |= effect
        gripper.on_state(report(sent, **flags), 0.0)
    assert gripper.state().settled and not gripper.state().fault


def test_suction_is_not_calibrated():
    with pytest.raises(TaskError, match="this one is suction"):
        gripper_of(SUCTION).calibrate()


@pytest.mark.parametrize("arrived", [False, True])
def test_a_withdrawn_release_is_not_repeated_and_its_outcome_is_reported(arrived):
    gripper = gripper_of(SUCTION, air=air(sucking=True, vacuum=True))
    sent = request(gripper, False)
    gripper.withdraw()
    for time in (0.15, 0.5):
        assert not gripper.state().settled or arrived
        state = report(sent, air()) if arrived else report(air=air(sucking=True, vacuum=True))
        gripper.on_state(state, time)
        assert gripper.due(time) is None
    assert gripper.state().settled and gripper.state().closed is not arrived
