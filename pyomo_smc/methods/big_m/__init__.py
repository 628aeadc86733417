"""Finite laws, solved over all their scenarios."""
