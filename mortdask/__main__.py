"""`python -m mortdask`."""

from mortdask.cli import main

if __name__ == "__main__":
    main()
