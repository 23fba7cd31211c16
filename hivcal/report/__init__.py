"""Terminal summaries, figures and the HTML page. They are made from a run's tables alone."""
