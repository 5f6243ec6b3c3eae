"""What both the writers and the readers of parbec's own files must know."""

# A file has the lowest version that can hold it. Version 2 added components and BdG modes. Version 3 added observables
# that are arrays, and checkpoints with the state of each callback.
FORMAT_VERSION = 3


def of_component(dataset: str, component: str) -> str:
    """Where a component's dataset is kept. A gas without components has it at the root."""
    return f"components/{component}/{dataset}" if component else dataset
