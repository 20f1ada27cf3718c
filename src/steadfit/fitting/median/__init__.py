"""The median method of Papamichael, Evmiridis and Potosis, and its confidence regions."""
