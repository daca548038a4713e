"""The `random` scenario: events at random moments, and an operator who recovers from them."""
