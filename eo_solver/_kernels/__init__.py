"""The parts of compiled code: compiling, vectors, random streams and the Hadamard transform."""
