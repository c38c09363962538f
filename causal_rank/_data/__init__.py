"""From what the user has to checked arrays and delay vectors."""
