"""Plain data in which a device describes its shape and its dimensions, for drawings and reports."""
