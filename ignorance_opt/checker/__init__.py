"""The exact checker of rules. It imports nothing but the standard library, so it shares no code with any search."""
