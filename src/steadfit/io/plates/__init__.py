"""Microplates. One finder serves every program, whose own code only supplies labels."""
