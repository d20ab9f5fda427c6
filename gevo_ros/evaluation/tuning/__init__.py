"""`gevo tune`: survey a recording, estimate parameters from it, search the rest against the truth, write a file."""
