"""``python -m clinc``."""

from clinc.cli import main

main()
