"""A batch simplex method, compiled by Numba.

Each row of W gets a variable for its activity, so that a right-hand side, an entry of T
and a bound all just move a variable's bounds. Columns are numbered first and rows after
them, block by block. A tableau gives the basic variables, one to a row position, as
linear functions of the nonbasic ones, one to a column position.

Every draw restarts from the tableau that is optimal for the central draw. Pivots are
kept as rank-one corrections, so a pivot works out just one row and one column. A draw that
moves only bounds first tries the ``shortcut``, which does the same with less precise rows.
"""
