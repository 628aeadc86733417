"""Solving one linear program for many data. Nothing here knows of stages.

``BatchSolver`` takes a ``ParametricLP`` and a ``Batch`` of draws, and gives each block to the
kernel, a list of vertices, ``branch_and_bound``, ``quadratic`` or HiGHS. ``Highs``, ``barrier`` and
``quadratic.solver`` solve one program at a time.
``PoolSolver`` solves a program with a pool of cuts, each draw at an x of its own.
``builder`` appends columns and rows to a program, ``elastic`` makes its phase one, and ``CutModel``
is the master problem of the cutting-plane methods.
"""
