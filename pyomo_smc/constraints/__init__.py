"""Constraints that concern all outcomes together."""
