"""Helpers that know nothing of the subject: arrays, safe writing of files, limits on size, and the version."""
