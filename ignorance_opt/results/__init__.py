"""What a solve returns, and its saved form."""
