"""Requests and results as they cross the wire. A request part builds its core counterpart."""
