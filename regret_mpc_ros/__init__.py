"""Regret-optimal robust model predictive control."""
