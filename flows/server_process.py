"""A Prefect server on loopback that ends when its parent does, however that ends."""

import os
import signal
import sys
import threading


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
    os.kill(os.getpid(), signal.SIGTERM)


def main(port: int, is_temporary: bool) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=is_temporary, final=True)
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning", timeout_graceful_shutdown=3)
    os._exit(0)  # its background threads would hold up the exit


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
