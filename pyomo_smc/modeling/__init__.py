"""Everything that touches Pyomo: annotations, compiler, write-back and plugin."""
