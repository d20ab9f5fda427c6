"""Parameter files and dotted names to `Settings`."""
