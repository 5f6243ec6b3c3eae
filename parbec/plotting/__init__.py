"""Pictures of a run. Only `parbec plot` imports this package, and with it Matplotlib."""
