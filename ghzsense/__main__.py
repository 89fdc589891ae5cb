"""`python -m ghzsense`."""

from ghzsense.cli import main

raise SystemExit(main())
