"""Example study files; `wavefit init NAME` copies one."""
