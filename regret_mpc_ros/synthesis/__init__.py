"""Riccati equations, terminal sets, system responses and the planning problem."""
