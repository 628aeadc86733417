"""From one program for the whole horizon to one for each stage."""
