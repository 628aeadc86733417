"""Solving one linear program for many data. Nothing here knows of stages."""
