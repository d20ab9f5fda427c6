"""One robot's own picture: motion models, filtering, association, the track table and its history."""
