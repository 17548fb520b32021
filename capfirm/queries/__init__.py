"""Questions put to the store: a day's record, and a plant's status. Nothing here writes."""
