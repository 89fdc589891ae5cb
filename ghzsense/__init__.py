"""Find the qubits on a chip that dephase together."""
