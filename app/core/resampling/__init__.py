"""Ways to draw new samples, and to turn their estimates into intervals."""
