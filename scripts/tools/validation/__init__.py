"""The measurements behind docs/reference/validation.md: one module a section, each with `measure` and `describe`."""
