"""Simulation time in the loop that serves a node."""

from ros_kit import PATIENCE, Port, as_time, make

from gevo_ros.nodes.processes import private_domain
from gevo_ros.values import SECOND


def test_a_message_is_never_delivered_on_a_clock_from_before_it_was_sent():
    """Each callback takes a simulated second, at the end of which the next message is sent."""
    with private_domain(), Port("test", arguments=["--ros-args", "-p", "use_sim_time:=true"]) as port:
        clock = port.publisher("/clock", "rosgraph_msgs/msg/Clock")
        chatter, arrivals = port.publisher("/chatter", "std_msgs/msg/Int64"), []

        def send(seconds):
            clock.publish(make("rosgraph_msgs/msg/Clock", clock=as_time(seconds * SECOND, make)))
            chatter.publish(make("std_msgs/msg/Int64", data=seconds))

        def receive(message):
            arrivals.append((message.data, port.node.get_clock().now().nanoseconds / SECOND))
            if message.data < 4:
                send(message.data + 1)

        port.subscribe("/chatter", "std_msgs/msg/Int64", receive)
        assert port.wait(PATIENCE, lambda: clock.get_subscription_count() and chatter.get_subscription_count())
        send(1)
        assert port.wait(PATIENCE, lambda: len(arrivals) == 4)
    assert arrivals == [(1, 1), (2, 2), (3, 3), (4, 4)]
