"""The sun over a plant, and the quality of its measured periods."""
