"""Both of Pyomo's solver interfaces, and the way from a model to its written-back plan."""
