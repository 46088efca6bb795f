"""What all layers use: arguments, arrays, errors, threads, memory, the call, small products."""
