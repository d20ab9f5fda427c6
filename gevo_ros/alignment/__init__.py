"""Finds and follows the offset between a peer's frame and this robot's."""
