"""From a device's `Drawing` to a sheet of lines and texts, the same for the DXF and for the report."""
