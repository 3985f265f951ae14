"""The exact checker of rules. It shares no code with any search, and imports only the standard library and NumPy."""
