"""The numbers behind each call of the same name in ``pyomo_smc.analysis``."""
