"""The other robots: who they are, what their clocks say, what their word is worth, and how it is fused."""
