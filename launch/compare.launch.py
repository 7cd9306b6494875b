"""Simulate the three modes side by side, in namespaces, on one disturbance."""

from launch import LaunchDescription

from regret_mpc_ros.nodes.graph import comparison_graph
from regret_mpc_ros.nodes.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(comparison_graph, without=("mode",))
