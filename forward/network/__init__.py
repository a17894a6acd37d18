"""Network theory that several devices share: cascaded lines, loads and reference impedances."""
