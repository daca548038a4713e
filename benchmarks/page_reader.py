"""`python -m benchmarks.page_reader ADDRESS` takes all that the page sends, and draws nothing."""

import sys

import viser
from websockets.sync.client import connect

if __name__ == "__main__":
    address = sys.argv[1].replace("http", "ws", 1)
    protocol = f"viser-v{viser.__version__}"
    with connect(address, subprotocols=[protocol], max_size=None, proxy=None) as page:
        page.recv()
        print("connected", flush=True)
        for _ in page:
            pass
