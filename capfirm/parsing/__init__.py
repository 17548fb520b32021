"""Text encodings, units and time zones, as people write them."""
