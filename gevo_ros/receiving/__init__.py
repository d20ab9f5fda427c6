"""What peers say: who they are, which tracks they mean, whether to trust them, and how to fuse it."""
