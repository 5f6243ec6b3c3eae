"""The measurements behind docs/validation.md: one module a section, each with `measure` and `describe`."""
