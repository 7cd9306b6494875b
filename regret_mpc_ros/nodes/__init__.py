"""Thin ROS 2 wrappers. No other package imports rclpy."""
