"""Batched linear algebra, argument checks and columns."""
