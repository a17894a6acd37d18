"""Pages that show the runs of an output folder, of a service or of an MLflow store."""
