"""The link: packets, peers and their tracks, what listeners know, and what to send them."""
