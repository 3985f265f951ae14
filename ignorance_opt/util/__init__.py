"""Helpers that know nothing of the subject: arrays, safe writing of files, limits on size, and the version."""

from ignorance_opt.util import (
    source_files as source_files,  # It notes the state of the files before any kernel's is read.
)
