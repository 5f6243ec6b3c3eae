"""Pictures of a run. They need Matplotlib, so a run itself never imports this package."""
