"""A simulated scene, tracked by real nodes."""
