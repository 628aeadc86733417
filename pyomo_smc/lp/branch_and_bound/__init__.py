"""Compiled branch and bound, for the small integer programs that draws usually are.

HiGHS spends milliseconds on preparing a search that takes microseconds here. This one is depth
first, on one dense tableau. The tableau only guides it: every bound, every proof that a node is
empty and every solution is checked against the program itself. A draw that fails a check, or
needs too much work, is left to HiGHS.
"""
