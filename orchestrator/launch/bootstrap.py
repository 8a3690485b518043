"""The one program that a run starts. It forks the broker, and goes on as the fork server.

So the broker and the nodes have the interpreter at the same addresses, and what the processor has
cached or learned in one of them holds for the next. Started apart, they are a tenth slower.

Its arguments are the descriptors of the broker's input, its output and any listening socket or
TUN device, joined by commas; then the private folder, the scheduler's name and any file of pickled
plug-ins.
"""

import os
import signal
import sys
from pathlib import Path

from node_agent.runtime import fork_server


def main() -> None:
    numbers, folder, scheduler, *plugins = sys.argv[1:]
    orders, news, *others = map(int, numbers.split(","))
    # Ignored and blocked signals are inherited from whatever started the run.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGCHLD):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    fork_server.import_stack()
    parent = os.getpid()
    try:
        broker = os.fork()
    except OSError as error:
        sys.exit(f"cannot start a process for the broker: {error.strerror}")
    if broker:
        for descriptor in orders, news, *others:
            os.close(descriptor)
        from orchestrator.launch import prewarm

        prewarm.play(Path(folder))
        fork_server.serve(Path(folder), scheduler, plugins, broker)
    else:
        from channel_broker import process
        from node_agent.plugins.kinds import LINK_MODELS

        os.dup2(orders, 0)
        os.dup2(news, 1)
        process.serve(parent, lambda name: fork_server.registry_of(plugins).get(LINK_MODELS, name))


if __name__ == "__main__":
    main()
