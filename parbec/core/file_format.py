"""What both the writers and the readers of parbec's own files must know."""

# Version 2 added components, and the watcher's state in a checkpoint. A file that needs neither is still of version 1.
FORMAT_VERSION = 2


def of_component(dataset: str, component: str) -> str:
    """Where a component's dataset is kept. A gas without components has it at the root."""
    return f"components/{component}/{dataset}" if component else dataset
