"""What can be held, and what it is worth at any levels of the risk factors."""
