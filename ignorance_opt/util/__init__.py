"""Helpers that know nothing of the subject: arrays, safe writing of files, limits on size, and the version."""

from ignorance_opt.util import sources as sources  # It notes the state of the files before any kernel's is read.
