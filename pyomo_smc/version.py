"""The version number, read by the build and by the solver plugin."""

__version__ = "0.1.0"
