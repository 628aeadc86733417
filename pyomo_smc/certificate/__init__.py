"""The interval and the gap, by which every decision is judged."""
