"""Simulate regret-optimal control."""

from launch import LaunchDescription

from regret_mpc_ros.nodes.graph import simulation_graph
from regret_mpc_ros.nodes.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(simulation_graph, mode="regret")
