"""Run logs, plots and tables."""
