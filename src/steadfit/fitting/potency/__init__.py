"""What a dose-response curve says of a compound: whether it acts, and at which dose."""
