"""The drawing behind ``smc.plot``. matplotlib is imported only when something is drawn."""
