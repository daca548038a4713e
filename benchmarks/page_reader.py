"""`python -m benchmarks.page_reader ADDRESS` receives the page's updates as a browser would."""

import sys

import msgspec
import viser
from websockets.sync.client import connect

# The server sends updates only to a client that has reported its camera pose.
_CAMERA = {
    "type": "ViewerCameraMessage",
    "wxyz": (1.0, 0.0, 0.0, 0.0),
    "position": (2.0, 1.0, 1.0),
    "look_at": (0.0, 0.0, 0.0),
    "up_direction": (0.0, 0.0, 1.0),
    **{"fov": 0.8, "near": 0.01, "far": 100.0, "image_height": 700, "image_width": 1366},
}

if __name__ == "__main__":
    address = sys.argv[1].replace("http", "ws", 1)
    protocol = f"viser-v{viser.__version__}"
    with connect(address, subprotocols=[protocol], max_size=None, proxy=None) as page:
        page.send(msgspec.msgpack.encode(_CAMERA))
        for _ in page:
            print("update", flush=True)
