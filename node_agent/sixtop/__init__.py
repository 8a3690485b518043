"""The 6top protocol (RFC 8480)."""
