"""The named methods, most of which wrap a library."""
