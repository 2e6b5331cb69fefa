"""HTTP: thin routes, and the only layer that knows status codes."""
