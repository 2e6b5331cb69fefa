"""From files as people save them to dated columns of numbers. Nothing is dropped in silence."""
