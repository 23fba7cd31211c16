"""What spending buys in each set of a posterior, and how best to split a budget."""
