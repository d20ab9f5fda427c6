"""One robot's tracker: motion, association and the life of a track. It knows of no link."""
