"""Programs whose cost has squares: one at a time, and for many draws."""
