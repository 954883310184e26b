"""`python -m querycast`."""

from querycast.cli import main

main()
