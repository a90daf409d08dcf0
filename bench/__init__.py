"""The benchmark harness. Run `python -m bench` in the checkout."""
