"""What the commands do: files and stores in, science in between, products out."""
