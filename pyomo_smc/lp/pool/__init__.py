"""One LP for many data, with a large pool of cuts of which few bind."""
