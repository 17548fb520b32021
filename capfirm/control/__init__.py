"""The real-time battery controllers."""
