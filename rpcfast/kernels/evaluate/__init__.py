"""How entries are computed. A formula arrives here as plain records, never as its classes."""
