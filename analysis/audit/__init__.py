"""The audit: rules and money derived again, with no code shared with what it judges."""
