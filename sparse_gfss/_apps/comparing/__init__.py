"""From files of many maps to a comparison and its account."""
