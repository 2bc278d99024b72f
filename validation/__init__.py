"""The long comparisons behind docs/validation.md. Run them with make validate."""
