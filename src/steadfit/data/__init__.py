"""From tables to curves: names are bound to columns, and steps choose and prepare the points."""
