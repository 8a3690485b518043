"""Nodes that other programs play. Nothing that they send is used before it has been checked."""
