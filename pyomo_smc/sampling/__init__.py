"""Samplers, and samples as recipes for weighted draws."""
