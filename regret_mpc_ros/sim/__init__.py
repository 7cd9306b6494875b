"""Disturbance profiles, the in-process closed loop and its metrics."""
