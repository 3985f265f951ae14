"""`python -m ignorance_opt` is the command `ignorance-opt`."""

from ignorance_opt.cli.main import main

main()
