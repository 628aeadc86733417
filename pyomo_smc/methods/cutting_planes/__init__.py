"""Minimising over one sample by Benders cuts, for methods and the certificate alike."""
