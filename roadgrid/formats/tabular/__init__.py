"""Station data as people have it. Each format becomes a `Sheet`, and every sheet is read the same way."""
