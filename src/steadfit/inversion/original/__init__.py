"""The analysis of CONTIN 2DP, step for step, for its own input decks."""
