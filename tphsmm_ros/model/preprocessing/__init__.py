"""What we do to demonstrations before a fit: cleaning, alignment, contacts and relevance."""
