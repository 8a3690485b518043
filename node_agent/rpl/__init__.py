"""RPL in storing mode (RFC 6550)."""
