"""Option chains: from stored quotes to smiles, composites and the implied series."""
