"""Why a run went as it did: findings, and the story of a node or a packet."""
