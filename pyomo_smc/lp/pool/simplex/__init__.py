"""A bounded dual simplex method for small programs with a pool, compiled by Numba.

Each row gets a variable for its activity, so the matrix times the variables is zero and all
right-hand sides are bounds. The columns come first, then ``future``, then the activities.

No more cuts can bind than there are states and ``future``. So the matrix has that many rows
for cuts, and one more for a violated cut to enter by. The basis has a dense inverse.
"""
