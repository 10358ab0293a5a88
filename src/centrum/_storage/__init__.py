"""Files that survive: their container, their codec, the store of calls, and what they belong to."""
