"""Reading one Pyomo expression as a form in the Vars, whose numbers may be random."""
