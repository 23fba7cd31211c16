"""Questions asked of parameter sets: summaries, counterfactuals, attribution and sensitivity."""
