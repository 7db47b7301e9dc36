"""`python -m pyomo_ev`."""

from pyomo_ev.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
