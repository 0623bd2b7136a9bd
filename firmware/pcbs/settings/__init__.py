"""What can be set, which combinations make sense, and how it is stored."""
