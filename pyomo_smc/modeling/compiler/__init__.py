"""From an annotated Pyomo model to arrays."""
