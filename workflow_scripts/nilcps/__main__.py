"""``python -m nilcps`` is the ``nilcps`` command."""

from nilcps._cli import main

raise SystemExit(main())
