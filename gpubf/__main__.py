"""`python -m gpubf` is the `gpubf` command."""

from gpubf._cli import main

if __name__ == "__main__":
    main(prog_name="gpubf")
