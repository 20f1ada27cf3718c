"""A module for each maker's files, with `FORMATS` that are recognized by their content."""
