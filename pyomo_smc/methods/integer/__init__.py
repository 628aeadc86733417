"""Minimising over a sample whose second stage has integers."""
