"""Writes what a run leaves for people and for CAD: the report with its figures, drawings and exports."""
