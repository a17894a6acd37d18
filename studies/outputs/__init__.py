"""What a run leaves for people and for CAD: the report, figures and exports."""
