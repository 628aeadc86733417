"""The ``pyomo-smc`` command."""
