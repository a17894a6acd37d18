"""The HTTP service of `wavefit serve`, which queues and runs submitted studies, and its Python client."""
