"""The estimators of curves that share parameters."""
