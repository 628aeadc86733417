"""Moving along a gradient without leaving the first stage's polyhedron."""
