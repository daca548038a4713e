"""The executor, inboxes, the control loop and the lockstep clock, on real nodes in this process."""

import time

import pytest
from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Int32
from std_srvs.srv import Trigger
from tphsmm_ros.action import Learn

from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.ros import NAMESPACE
from tphsmm_ros.ros.runtime import clock
from tphsmm_ros.ros.runtime.clock import ControlLoop, LockstepClock
from tphsmm_ros.ros.runtime.spinning import Inbox, LeanExecutor, wake

pytestmark = pytest.mark.simulated_time


def numbers(client, depth):
    publisher, received = client.node.create_publisher(Int32, "numbers", 100), []
    client.node.create_subscription(Int32, "numbers", lambda m: received.append(m.data), depth)
    client.wait_for(publisher.get_subscription_count, "the match")
    return lambda number: publisher.publish(Int32(data=number)), received


def test_an_inbox_keeps_the_latest_messages_until_it_is_read_or_immediate(client):
    publish, received = numbers(client, depth=3)
    inbox = Inbox(client.node)
    for number in range(5):
        publish(number)
    client.spin(0.2)
    assert received == []
    inbox.read(wait=5.0)
    assert received == [2, 3, 4]
    inbox.immediate = True
    publish(5)
    assert client.wait_for(lambda: received[3:], "the next") == [5]


def test_a_flood_cannot_hold_the_reader(client):
    publisher, received = client.node.create_publisher(Int32, "echo", 10), []
    client.node.create_subscription(
        Int32, "echo", lambda m: received.append(publisher.publish(m)), 4
    )
    client.wait_for(publisher.get_subscription_count, "the match")
    inbox = Inbox(client.node)
    publisher.publish(Int32())
    inbox.read(wait=5.0)
    assert 1 <= len(received) <= 4


def test_a_mismatch_of_qos_is_still_warned_of(client, capfd):
    best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    client.node.create_publisher(Int32, "mismatched", best_effort)
    client.listen(Int32, "mismatched")
    client.wait_for(lambda: "incompatible QoS" in capfd.readouterr().err, "the warning", 10)


@pytest.fixture
def ticking(client):
    """A node that keeps its own time, and a wait during which it does."""
    node = Node("ticking", namespace=NAMESPACE, context=client.node.context)
    executor = LeanExecutor(context=client.node.context)
    executor.add_node(node)

    def tick_until(condition):
        client.wait_for(lambda: executor.run_cycle(time.monotonic) or condition(), "the node", 10)

    yield node, tick_until
    node.destroy_node()


@pytest.mark.parametrize("work", ["message", "request", "answer", "goal", "timer", "future"])
def test_every_kind_of_callback_runs_between_control_cycles(client, ticking, work):
    (node, tick_until), done, future = ticking, [], Future()

    async def wait():
        done.append(await future)

    node.create_subscription(Int32, "message", done.append, 1)
    node.create_service(Trigger, "request", lambda _, answer: done.append(1) or answer)
    client.node.create_service(Trigger, "answer", lambda _, answer: answer)
    server = ActionServer(
        node,
        Learn,
        "goal",
        lambda goal: done.append(goal.succeed()) or Learn.Result(),
        callback_group=ReentrantCallbackGroup(),
    )
    publisher = client.node.create_publisher(Int32, "message", 1)
    to_node, from_node = (
        client.node.create_client(Trigger, "request"),
        node.create_client(Trigger, "answer"),
    )
    action, timer = (
        ActionClient(client.node, Learn, "goal"),
        node.create_timer(0.05, lambda: done.append(1)),
    )
    timer.cancel()
    node.executor.create_task(wait)
    ready = publisher.get_subscription_count, to_node.service_is_ready, from_node.service_is_ready
    tick_until(lambda: action.server_is_ready() and all(is_ready() for is_ready in ready))

    end = time.monotonic() + 0.1
    tick_until(lambda: time.monotonic() > end)
    assert not done
    {
        "message": lambda: publisher.publish(Int32()),
        "request": lambda: to_node.call_async(Trigger.Request()),
        "answer": lambda: from_node.call_async(Trigger.Request()).add_done_callback(done.append),
        "goal": lambda: action.send_goal_async(Learn.Goal()),
        "timer": timer.reset,
        "future": lambda: (future.set_result(1), wake(node)),
    }[work]()
    tick_until(lambda: done)
    action.destroy()
    server.destroy()


def test_a_node_with_no_work_still_warns_of_a_mismatch(client, ticking, capfd):
    node, tick_until = ticking
    node.create_subscription(Int32, "unmatched", print, 1)
    tick_until(lambda: True)
    best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    client.node.create_publisher(Int32, "unmatched", best_effort)
    tick_until(lambda: "No messages will be received" in capfd.readouterr().err)


class Follower:
    def __init__(self, client):
        simulated = [Parameter("use_sim_time", value=True)]
        self.node = Node(
            "follower",
            namespace=NAMESPACE,
            context=client.node.context,
            parameter_overrides=simulated,
        )
        self.idle, self.cycles = False, []
        self.loop = ControlLoop(self.node, lambda: self.idle, self._cycle)

    def _cycle(self):
        self.cycles.append(round(self.loop.now() / PERIOD))


@pytest.fixture
def pair(client):
    """A leader, and a follower that it has received of, at the step 10."""
    leader, follower = LockstepClock(client.node), Follower(client)
    client.wait_for(lambda: client.node.count_publishers(clock._TOPIC), "the follower")
    client.spin(0.3)
    leader.announce(10 * PERIOD)
    catch_up(leader, follower, 10)
    follower.cycles.clear()
    yield leader, follower
    follower.node.destroy_node()


def catch_up(leader, follower, step):
    deadline = time.monotonic() + 10
    while not (leader.may_go_on() and follower.loop.now() > (step - 0.5) * PERIOD):
        assert time.monotonic() < deadline
        follower.loop.poll()


@pytest.mark.parametrize("idle", [False, True])
def test_time_never_passes_a_cycle_of_its_follower(pair, idle):
    leader, follower = pair
    follower.idle = idle
    for step in range(11, 41):
        leader.announce(step * PERIOD)
        while not leader.may_go_on():
            follower.loop.poll()
    assert follower.cycles == ([11, *range(15, 41, 5)] if idle else list(range(11, 41)))


def test_a_silent_follower_is_ignored_until_it_returns(pair, monkeypatch):
    leader, follower = pair
    leader.announce(11 * PERIOD)
    assert not leader.may_go_on()
    with monkeypatch.context() as patch:
        patch.setattr(clock, "_FOLLOWER_TIMEOUT", 0.0)
        assert leader.may_go_on()
    leader.announce(50 * PERIOD)
    catch_up(leader, follower, 50)
    leader.announce(51 * PERIOD)
    assert follower.cycles[-1] == 50 and not leader.may_go_on()


def test_a_clock_that_is_set_back_is_followed(pair):
    leader, follower = pair
    leader.announce(2 * PERIOD)
    deadline = time.monotonic() + 10
    while not follower.cycles and time.monotonic() < deadline:
        follower.loop.poll()
    assert follower.cycles == [2]
