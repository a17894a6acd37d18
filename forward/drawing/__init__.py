"""Plain data in which a device describes its geometry and its dimensions. `studies.outputs` renders them."""
