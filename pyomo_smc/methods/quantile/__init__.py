"""The method that proposes plans where the laws are sampled."""
