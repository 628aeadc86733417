"""Laws, and the seeded streams that turn uniforms into draws."""
