"""Values with errors, and how they are pooled, widened and tested. Nothing here knows of qubits."""
