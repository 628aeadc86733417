"""Evaluators: what a solution costs on given draws, for each class of problem."""
