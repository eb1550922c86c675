"""`python -m otdoa_app` is the `otdoa` command."""

from otdoa_app.cli import main

if __name__ == "__main__":
    main()
