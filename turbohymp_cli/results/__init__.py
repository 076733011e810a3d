"""Files: stored trials, summaries, exported tables and captures."""
