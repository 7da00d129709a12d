"""The parts that `ridge`, `boosted` and `auto` are made of. They learn as they go, one run at a time."""
