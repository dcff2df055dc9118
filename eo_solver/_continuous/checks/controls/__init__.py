"""Control runs: which ones a run needs, and what they say."""
