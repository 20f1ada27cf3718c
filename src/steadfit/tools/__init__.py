"""What each command, and the function of its name, takes and gives."""
