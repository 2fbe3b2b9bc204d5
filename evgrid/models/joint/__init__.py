"""What the models of two series share: their law, and what follows from it."""
