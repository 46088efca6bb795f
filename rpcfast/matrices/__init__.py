"""What can be factored: kernel matrices, arrays and the protocol, and the checks on them."""
