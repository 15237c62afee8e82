"""The floor: a process that only forwards each message, in C. It ends when its input closes."""

import os
import threading

import zmq

from decoder_server.lifeline import take_stdin


def main() -> None:
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    for socket in (inlet, outlet):
        socket.bind("tcp://127.0.0.1:*")
    print(*(s.getsockopt_string(zmq.LAST_ENDPOINT) for s in (inlet, outlet)), flush=True)
    threading.Thread(target=zmq.proxy, args=(inlet, outlet), daemon=True).start()
    take_stdin().read(1)
    os._exit(0)


if __name__ == "__main__":
    main()
