"""More than two stages: the graph of stages, its methods, and the certificate of a policy."""
