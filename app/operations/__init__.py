"""One module for each operation: from a request, through the core, to a result."""
