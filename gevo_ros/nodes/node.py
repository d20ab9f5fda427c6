"""The managed node that drives one `Robot`: its lifecycle, its services and its main loop."""

import gc
import secrets
import sys
import time
import traceback
from contextlib import closing
from dataclasses import replace
from typing import Any, Final

import rclpy
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from gevo_ros.nodes.declaration import BUDGET, allow_empty, declare_settings
from gevo_ros.nodes.inputs import Inputs
from gevo_ros.nodes.loop import Loop
from gevo_ros.nodes.outputs import Outputs, Reporter
from gevo_ros.nodes.radio import Radio
from gevo_ros.nodes.signals import Stop
from gevo_ros.outputs.diagnostics import OK, WARN, Diagnostic
from gevo_ros.parameters.arguments import plain_files
from gevo_ros.robot import Robot
from gevo_ros.settings import SettingsError
from gevo_ros.transports.link import Link
from gevo_ros.values import SECOND

_CHORES: Final = 0.2
"""Seconds between looks for new inputs, which is also the longest sleep. Diagnostics go out every fifth time."""


class TrackerNode(LifecycleNode):  # type: ignore[misc]
    """Configuring makes the robot and the publishers. Activating subscribes, and starts tracking."""

    def __init__(self, *, sensors: bool) -> None:
        super().__init__("tracker" if sensors else "fusion", automatically_declare_parameters_from_overrides=True)
        self._settings = declare_settings(self, sensors=sensors)
        self._robot: Robot | None = None
        self._outputs: Outputs | None = None
        self._inputs: Inputs | None = None
        self._radio: Radio | None = None
        self._check_link()
        self._reporter = Reporter(self, self._settings.name)
        self._stepped = 0
        self.add_on_set_parameters_callback(self._set_parameters_live)
        self.create_service(Trigger, "~/reset", self._reset)

    def declare_parameters(self, namespace: str, parameters: list[Any], ignore_override: bool = False) -> Any:
        """Declare as rclpy does, and empty lists too. Its constructor calls this with all that the node was given."""
        return super().declare_parameters(namespace, list(map(allow_empty, parameters)), ignore_override)

    def on_configure(self, _: Any) -> TransitionCallbackReturn:
        """Make the robot, with a session of its own so that peers can tell it from an earlier run."""
        self._robot = Robot(self._settings, session=secrets.randbits(16))
        self._outputs = Outputs(self, self._settings)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> TransitionCallbackReturn:
        """Subscribe, and open the radio."""
        assert self._robot is not None
        settings = self._settings
        if self._on_radio:
            try:
                self._radio = Radio(self, self._robot, settings.link)
            except SettingsError as error:  # The key file or a host's name has gone since the start.
                self.get_logger().error(str(error))
                return TransitionCallbackReturn.FAILURE
        self._inputs = Inputs(self, self._robot, settings)
        budget = f"{settings.link.bytes_per_second:g} B/s" if settings.link.bytes_per_second else "no budget"
        self.get_logger().info(
            f"tracking as {settings.name} in {settings.world_frame}, from [{', '.join(settings.inputs)}], "
            f"with {settings.reduction} reduction, {settings.fusion} fusion and {budget}"
            + (f", over {settings.link.transport} at {settings.link.address}" if self._on_radio else "")
        )
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> TransitionCallbackReturn:
        """Stop reading, tracking and publishing."""
        if self._inputs is not None:
            self._inputs.close()
        if self._radio is not None:
            self._radio.close()
        self._inputs = self._radio = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """Forget everything but the parameters."""
        self.on_deactivate(state)
        if self._outputs is not None:
            self._outputs.close()
        self._robot = self._outputs = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def spin(self, stop: Stop) -> None:
        """Sleep until a message comes or the robot is due, and do the work, until asked to stop."""
        if self._settings.autostart:
            self.trigger_configure()
            self.trigger_activate()
        loop = Loop(self, self._survive)

        def clock() -> int:
            loop.read_clock()
            return self._now()

        gc.freeze()  # Going through all the imported modules makes a full collection take tens of milliseconds.
        chores, rounds = time.monotonic(), 0
        while not stop.requested:
            loop.run_once(min(self._seconds_until_due(), chores - time.monotonic()))
            if self._radio is not None:
                loop.guarded(self._radio.exchange, clock, self._settings.link.bytes_per_second)
            loop.guarded(self._step)
            if time.monotonic() >= chores:
                chores, rounds = time.monotonic() + _CHORES, rounds + 1
                loop.guarded(self._look_around)
                if rounds % 5 == 0:
                    loop.guarded(self._report)
        self.on_deactivate(None)
        loop.close()

    def destroy_node(self) -> None:
        """Leave DDS now. Left to the end of the process, that races with Fast DDS's threads, and can abort or hang."""
        self._state_machine.destroy_when_not_in_use()  # It holds the node, and rclpy does not destroy it.
        super().destroy_node()

    @property
    def _on_radio(self) -> bool:
        return self._settings.link.transport != "topic" and self._settings.reduction != "none"

    def _check_link(self) -> None:
        """Refuse a bad address or key file at the start, and warn of a link that anyone can write to."""
        if self._on_radio:
            with closing(Link(self._settings.link, lambda _: None)) as link:
                if link.warning:
                    self.get_logger().warning(link.warning)
        elif self._settings.link.key_file and self._settings.link.transport == "topic":
            self.get_logger().warning("link.key_file does not protect topics; set link.transport to udp or serial")

    def _now(self) -> int:
        """Return the ROS time, which is 0 until the first /clock in simulation time."""
        return int(self.get_clock().now().nanoseconds)

    def _seconds_until_due(self) -> float:
        if self._robot is None or self._inputs is None or not (now := self._now()):
            return _CHORES
        seconds = (self._robot.due - now) / SECOND
        seconds = _CHORES if seconds > 0 and self.get_clock().ros_time_is_active else seconds
        return seconds if self._radio is None else min(seconds, self._radio.link.patience)

    def _step(self) -> None:
        if self._robot is None or self._outputs is None or self._inputs is None or not (now := self._now()):
            return
        if now >= self._robot.due or now < self._stepped:
            self._stepped = now
            try:
                output = self._robot.step(now)
            except Exception:
                self._robot.reset()  # Its state cannot be trusted, and might fail again at every step.
                raise
            if self._radio is not None:
                self._radio.send(output.packets)
            self._outputs.publish(output)

    def _look_around(self) -> None:
        if self._robot is not None and self._inputs is not None:
            self._inputs.discover()
            for warning in self._robot.take_warnings():
                self.get_logger().warning(warning)

    def _report(self) -> None:
        if self._robot is None or self._inputs is None:
            self._reporter.report([Diagnostic("node", WARN, "not active; configure and activate it", {})])
        elif now := self._now():
            parts = self._robot.diagnose(now)
            if (radio := self._radio) is not None:
                parts = tuple(radio.link.diagnose(part) if part.name == "link" else part for part in parts)
            self._reporter.report([Diagnostic("node", OK, "active", {}), *parts])
        else:
            advice = "use_sim_time is set and nothing has come on /clock; publish it, or unset use_sim_time"
            self._reporter.report([Diagnostic("node", WARN, advice, {})])

    def _survive(self, error: Exception) -> None:
        if self._robot is not None:
            self._robot.drop("internal error")
        self.get_logger().error("".join(traceback.format_exception(error)), throttle_duration_sec=5.0)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._robot is not None:
            self._robot.reset()
        response.success = self._robot is not None
        response.message = "forgot all tracks and peers" if response.success else "the node is not configured"
        return response

    def _set_parameters_live(self, parameters: list[Any]) -> SetParametersResult:
        for parameter in parameters:
            if parameter.name != BUDGET:
                continue
            if type(parameter.value) not in (int, float):
                return SetParametersResult(successful=False, reason=f"{BUDGET} is {parameter.value!r}; use a number")
            try:
                link = replace(self._settings.link, bytes_per_second=float(parameter.value))
                self._settings = replace(self._settings, link=link)
            except SettingsError as error:
                return SetParametersResult(successful=False, reason=str(error))
            if self._robot is not None:
                self._robot.set_budget(link.bytes_per_second)
        return SetParametersResult(successful=True)


def run(stop: Stop, *, sensors: bool) -> int:
    """Run a node with the process's ROS arguments, and return the exit code: 2 if they are refused."""
    faults: list[str] = []
    try:
        with plain_files(sys.argv, "tracker" if sensors else "fusion", faults) as arguments:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = TrackerNode(sensors=sensors)
    except (SettingsError, RuntimeError) as error:
        print(f"cannot start: {faults[0] if faults else error}", file=sys.stderr)  # ROS's own parser says little.
        return 2
    else:
        for fault in faults:
            node.get_logger().warning(f"gevo replay would refuse {fault}")
        node.spin(stop)
        node.destroy_node()
        return 0
    finally:
        rclpy.try_shutdown()
