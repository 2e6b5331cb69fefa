"""A file as one HTML page. Every figure comes from an operation; there are no statistics here."""
