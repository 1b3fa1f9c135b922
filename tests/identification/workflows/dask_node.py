"""A Dask scheduler, or a worker of the scheduler whose address is given, on 127.0.0.1 alone.

It prints its address when it is ready. Dask is told every host, since it would otherwise look for
one by opening a socket toward a public address.
"""

import asyncio
import sys

HOST = "127.0.0.1"
PRIVATE = {"host": HOST, "port": 0, "dashboard": False, "dashboard_address": f"{HOST}:0"}


def refuse_other_hosts(event, arguments):
    is_network = event in ("socket.connect", "socket.bind") and isinstance(arguments[1], tuple)
    if is_network and arguments[1][0] != HOST:
        raise RuntimeError(f"{event} to {arguments[1]}")


async def serve(scheduler=None):
    from distributed import Scheduler, Worker

    node = Worker(scheduler, nthreads=1, **PRIVATE) if scheduler else Scheduler(**PRIVATE)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(refuse_other_hosts)
    asyncio.run(serve(*sys.argv[1:]))
