"""Several neurons, each a process whose inputs include the others' spikes."""
