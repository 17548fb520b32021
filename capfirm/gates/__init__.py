"""Renominating within the delivery day: what is known at a gate, and the plan made of it."""
