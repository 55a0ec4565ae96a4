"""A gRPC server and client whose messages are plain bytes.

serve                                 prints its port
call ADDRESS METHOD TOKEN MESSAGE...  prints each reply as it comes, then the trailers and the status

A message `*N` stands for N bytes, and `hold` keeps the client's side of the stream open.
"""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc


def who_am_i(_requests, context):
    metadata = dict(context.invocation_metadata())
    context.set_trailing_metadata([("x-cost", "42")])
    yield f"{metadata.get('x-user-id')} {metadata.get('authorization')}".encode()


def echo(requests, _context):
    yield from requests


def missing(_requests, context):
    context.abort(grpc.StatusCode.NOT_FOUND, "no such order")


def serve():
    methods = {"WhoAmI": who_am_i, "Echo": echo, "Missing": missing}
    handlers = {name: grpc.stream_stream_rpc_method_handler(method) for name, method in methods.items()}
    server = grpc.server(ThreadPoolExecutor(8))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("shop.Orders", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"port {port}")
    server.wait_for_termination()


def call(address, method, token, *messages):
    def requests():
        for message in messages:
            if message == "hold":
                threading.Event().wait()
            yield b"x" * int(message[1:]) if message.startswith("*") else message.encode()

    options = [("grpc.enable_http_proxy", 0), ("grpc.enable_retries", 0)]
    if ca := os.environ.get("CA_PEM"):
        channel = grpc.secure_channel(f"ipv4:{address}", grpc.ssl_channel_credentials(ca.encode()), options)
    else:
        channel = grpc.insecure_channel(f"ipv4:{address}", options)
    metadata = [("authorization", f"Bearer {token}")] if token else []
    replies = channel.stream_stream(method)(requests(), metadata=metadata, timeout=30)
    try:
        for reply in replies:
            print("reply", reply.decode() if len(reply) < 100 else f"*{len(reply)}")
    except grpc.RpcError:
        pass
    for name, value in replies.trailing_metadata():
        print("trailer", name, value)
    print("status", replies.code().name, replies.details())


if __name__ == "__main__":
    {"serve": serve, "call": call}[sys.argv[1]](*sys.argv[2:])
