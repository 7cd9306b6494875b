"""The bridge as a process, with the test in the place of a robot that stands still."""

import math
import signal

import pytest
import yaml
from ros_graph import Bench, values_of
from still_robot import HOLDING, SAFE, SCENARIO, Robot

from regret_mpc_ros.nodes.ros import topics

pytest.importorskip("nav_msgs", reason="the robot's messages are not installed")

from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray


@pytest.fixture
def robot(tmp_path):
    with Bench(tmp_path) as bench:
        yield Robot(bench)


FAULTS = {
    "odom is stale": lambda robot: robot.messages.pop("odom"),
    "knee.position is nan": lambda robot: robot.messages.update(
        joint_states=JointState(name=["knee"], position=[math.nan])
    ),
    "gauge has the wrong length: 3 numbers instead of 2": lambda robot: robot.messages.update(
        gauge=Float64MultiArray(data=[0.0, 3.0, 0.0])
    ),
    "Clock mismatch: the stamps on joint_states": lambda robot: setattr(robot, "time", 12.0),
}


def test_each_sensor_fault_sends_the_safe_command_names_its_cause_and_passes(robot):
    bench = robot.bench
    robot.start("controller")
    robot.start("robot_bridge")
    for cause, provoke in FAULTS.items():
        robot.gets(HOLDING)
        provoke(robot)
        status = bench.diagnostic("robot_bridge", cause)
        assert status.level == status.ERROR
        robot.gets(SAFE)
        robot.repair()
        robot.time = None
    robot.gets(HOLDING)
    assert int(bench.values("robot_bridge", "stops")["stops"]) >= len(FAULTS)
    assert "QoS mismatch" not in bench.log


def test_the_last_command_is_safe_on_deactivation_and_shutdown_and_a_restart_works(robot):
    bench = robot.bench

    def change(transition):
        request = {"transition": Transition(id=transition)}
        assert bench.call(ChangeState, "robot_bridge/change_state", **request).success

    def has_stopped():
        return robot.commands[-3:] == [SAFE] * 3

    inputs = bench.collect(topics.INPUT)
    robot.start("controller")
    bridge = robot.start("robot_bridge")
    robot.gets(HOLDING)
    change(Transition.TRANSITION_DEACTIVATE)
    bench.until(lambda: "inactive" in values_of(bench.diagnostic("robot_bridge")).values())
    bench.until(has_stopped)
    change(Transition.TRANSITION_ACTIVATE)
    for number in (signal.SIGINT, signal.SIGTERM):
        robot.gets(HOLDING)
        bridge.send_signal(number)
        assert bench.status_of(bridge) == 0
        bench.until(has_stopped)
        if number == signal.SIGINT:
            bridge = robot.start("robot_bridge")
    assert len({m.run_id for m in inputs if m.step == m.plan_step == 0}) == 2


def test_a_plan_for_another_model_never_moves_the_robot(robot):
    robot.start("controller", {"constraints.u_max": 5})
    robot.start("robot_bridge")
    robot.bench.diagnostic("robot_bridge", "other model")
    robot.bench.until(lambda: robot.commands)
    assert set(robot.commands) == {SAFE}


def test_simulated_time_paces_the_steps_and_its_absence_stops_the_robot(robot):
    bench = robot.bench
    clock = bench.node.create_publisher(Clock, "/clock", 10)

    def advance():
        robot.time += 0.01
        clock.publish(Clock(clock=Time(seconds=robot.time).to_msg()))

    robot.time = 5.0
    robot.start("controller", use_sim_time=True)
    robot.start("robot_bridge", use_sim_time=True)
    bench.diagnostic("robot_bridge", "/clock is silent")
    timer = bench.node.create_timer(0.01, advance)
    robot.gets(HOLDING)
    timer.cancel()
    bench.diagnostics.clear()
    robot.gets(SAFE)
    bench.diagnostic("robot_bridge", "The clock stands still")


def test_wrong_wiring_is_named(robot):
    bench, section = robot.bench, yaml.safe_load(SCENARIO)["robot"]
    section["sensors"][0]["topic"] = "joint_state"
    section["sensors"][2] = {"topic": "gauge", "type": "Odometry", "states": {"x3": "yaw"}}
    section["command"]["topic"] = "drive"
    robot.start("robot_bridge", {"robot": section})
    for cause in ("Nothing publishes /joint_state.", "Nothing listens to /drive", "/gauge to be"):
        bench.diagnostic("robot_bridge", cause)
    listener = bench.node.create_subscription(Twist, "drive", print, 1)
    bench.diagnostic("robot_bridge", "/drive to be Twist, but the scenario says TwistStamped")
    bench.node.destroy_subscription(listener)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    bench.node.create_subscription(Twist, "drive", print, latched)
    bench.diagnostic("robot_bridge", "QoS mismatch: probe cannot hear /drive")


def test_the_envelope_latches_after_another_fault(robot):
    robot.start("controller")
    robot.start("robot_bridge")
    robot.gets(HOLDING)
    del robot.messages["odom"]
    robot.gets(SAFE)
    robot.messages["joint_states"].position = [9.0, 7.0]  # out and back, while odom is still away
    robot.only_gets(SAFE, 3)
    robot.repair()
    robot.only_gets(SAFE)
    robot.bench.diagnostic("robot_bridge", "x1 is 6, outside its envelope")


def test_a_restarted_controller_keeps_its_orders_and_a_long_absence_stops_the_robot(robot):
    bench, settings = robot.bench, {"robot.controller_timeout": 0.5}
    aims, plans = bench.collect(topics.IN_FORCE), bench.collect(topics.POLICY)
    kept, references = bench.collect(topics.KEPT_ORDERS), bench.publisher(topics.REFERENCE)
    controller = robot.start("controller", settings)
    robot.start("robot_bridge", settings)
    robot.gets(HOLDING)
    for name, value in (("replan_every", 2.0), ("mode", "HINF")):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        answer = bench.call(SetParameters, "controller/set_parameters", parameters=parameters)
        assert answer.results[0].successful, answer
    points = [
        JointTrajectoryPoint(positions=[x], time_from_start=Duration(seconds=t).to_msg())
        for t, x in ((0, 0.0), (1000, 0.5))
    ]
    bench.until(references.get_subscription_count)
    references.publish(JointTrajectory(joint_names=["x2"], points=points))
    bench.until(lambda: kept and kept[-1].targets)

    controller.kill()
    robot.gets(SAFE)
    bench.diagnostic("robot_bridge", "The controller has sent no plan for 0.5 s")
    aims.clear(), plans.clear()
    robot.start("controller", settings)
    bench.until(lambda: aims and plans)
    ramp = 0.5 / 1000 * 0.05 * (aims[0].step - kept[-1].targets[0].step)
    assert aims[0].requested[1] == pytest.approx(ramp, abs=3e-5) and ramp > 1e-4
    assert plans[0].replan_after == 2
    answer = bench.call(GetParameters, "controller/get_parameters", names=["mode"])
    assert answer.values[0].string_value == "hinf"


def test_a_bridge_that_plans_needs_no_controller_and_draws_and_records_it_all(robot):
    bench, drawings, paths = robot.bench, [], []
    settings = {"robot.planner": "bridge", "view": {"position": ["x1", "x2"], "frame_id": "odom"}}
    bench.node.create_subscription(MarkerArray, "markers", drawings.append, 1)
    bench.node.create_subscription(Path, "predicted_path", paths.append, 1)
    robot.start("robot_bridge", settings)
    recorder = robot.start("recorder", settings, out="out")
    robot.gets(HOLDING)
    request = {"transition": Transition(id=Transition.TRANSITION_CONFIGURE)}
    assert not bench.call(ChangeState, "robot_bridge/change_state", **request).success
    setpoints = bench.publisher(topics.SETPOINT)
    bench.until(lambda: setpoints.get_subscription_count() == 2)
    setpoints.publish(Float64MultiArray(data=[0.3, math.nan, math.nan]))
    bench.until(lambda: robot.commands[-1] > HOLDING + 0.1)
    drawings.clear(), paths.clear(), bench.diagnostics.clear()
    bench.until(lambda: len(drawings) > 1 and paths)
    markers = {marker.ns: marker for marker in drawings[-1].markers}
    assert markers.keys() == {"bounds", "tube", "reference", "requested"}
    assert markers["requested"].pose.position.x == pytest.approx(0.3)
    assert (paths[-1].header.frame_id, len(paths[-1].poses)) == ("odom", 3)

    bench.until(lambda: sum(status.name == "/recorder" for status in bench.diagnostics) > 1)
    recorder.terminate()
    assert bench.status_of(recorder) == 0
    with AnyReader([bench.folder / "out" / "bag"]) as bag:
        recorded = {name for name, topic in bag.topics.items() if topic.msgcount}
    assert recorded >= {"/odom", "/gauge", "/joint_states", "/cmd_vel", "/setpoint", "/diagnostics"}


def test_a_quick_bridge_that_plans_sends_its_topics_in_order_and_to_the_last_step(robot):
    bench = robot.bench
    heard = [bench.collect(topic) for topic in (topics.INPUT, topics.STATE, topics.IN_FORCE)]
    robot.start("robot_bridge", {"robot.planner": "bridge", "plant.dt": 0.008})
    bench.until(lambda: len(heard[2]) > 40)
    request = {"transition": Transition(id=Transition.TRANSITION_DEACTIVATE)}
    assert bench.call(ChangeState, "robot_bridge/change_state", **request).success
    bench.until(lambda: robot.commands[-3:] == [SAFE] * 3)
    bench.until(lambda: len({messages[-1].step for messages in heard}) == 1)
    inputs, states, aims = ([message.step for message in messages] for messages in heard)
    assert inputs[-40:] == states[-40:] == sorted(states[-40:]) and aims == sorted(aims)


def test_the_robot_stops_when_whatever_started_the_bridge_is_gone(robot):
    bridge = robot.start("robot_bridge", {"robot.planner": "bridge"})
    robot.gets(HOLDING)
    bridge.stdin.close()  # as the death of `ros2 launch` does, by any signal
    robot.gets(SAFE)
    assert robot.bench.status_of(bridge) == 0


def test_a_misspelt_autostart_is_refused_before_anything_is_sent(robot):
    assert robot.bench.status_of(robot.start("robot_bridge", auto_start=False)) == 2
    assert "Did you mean autostart?" in robot.bench.log
    assert not robot.commands
