"""What the listeners know, what more each track could tell them, and when the budget allows it."""
