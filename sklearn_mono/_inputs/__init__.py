"""From what the user passes to plain arrays, with errors that name the cause and the remedy."""
