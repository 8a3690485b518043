"""Why a run went as it did: findings, a node's story and a packet's trace.

`stored_run` replays the log into `evidence`, which asks `root_cause` for the cause of each loss.
`impacts` adds those up, and `findings` ranks them, with the words and advice that `causes` lists.
"""
