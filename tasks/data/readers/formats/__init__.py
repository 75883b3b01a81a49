"""From a file's bytes to a `RawTable`. `containers.py` detects the format, and each format has a module."""
