"""The planner, the policy buffer, recovery, setpoints and memory."""
