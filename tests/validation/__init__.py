"""The papers' tables, recomputed. `python -m tests.validation` writes docs/validation.md."""
