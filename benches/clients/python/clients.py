"""Times checks from the application's side, starting from plain values and ending with a bool. See `run`."""

import argparse
import asyncio
import queue
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import grpc
import rightsd
import servers
from cerbos.effect.v1.effect_pb2 import EFFECT_ALLOW
from cerbos.engine.v1 import engine_pb2
from cerbos.sdk.grpc.client import AsyncCerbosClient, CerbosClient
from google.protobuf.struct_pb2 import Value
from rightsd.testing import Server
from rightsd.v1 import policy_pb2 as pb
from rightsd.v1.policy_pb2_grpc import PolicyServiceStub

TURN_SECONDS = 0.3
THREADS = 16
STUBS, CLIENT, CERBOS = "Plain unary stubs", "rightsd client", "Cerbos with its SDK"
SOCKET, STREAM = "rightsd client, Unix socket", "Plain stubs, CheckStream"


class Question(NamedTuple):
    user: str
    document: str
    owner: str


QUESTIONS = [Question(f"user{number % 10}", f"doc{number}", f"user{number % 4}") for number in range(100)]
BATCH = [question._replace(user="user1") for question in QUESTIONS]

# Answers a list of questions in one manner, through one client.
Way: TypeAlias = Callable[[list[Question]], Awaitable[Iterable[bool]]]


def native_principal(question: Question) -> rightsd.Principal:
    return {"id": question.user, "roles": ["member"]}


def native_resource(question: Question) -> rightsd.Resource:
    return {"type": "document", "id": question.document, "owners": [question.owner]}


def request(questions: list[Question], kind: Any = pb.CheckRequest) -> Any:
    resources = [pb.Resource(type="document", id=each.document, owners=[each.owner]) for each in questions]
    checks = [pb.CheckItem(query=pb.Query(rights="read"), resource=resource) for resource in resources]
    return kind(principal=pb.Principal(id=questions[0].user, roles=["member"]), checks=checks)


def cerbos_principal(question: Question) -> Any:
    return engine_pb2.Principal(id=question.user, roles=["member"])


def cerbos_resource(question: Question) -> Any:
    return engine_pb2.Resource(kind="document", id=question.document, attr={"owner": Value(string_value=question.owner)})


def through_client(client: Any) -> Callable[[Question], Any]:
    return lambda question: client.allowed(native_principal(question), "read", native_resource(question))


def through_cerbos(client: Any) -> Callable[[Question], Any]:
    return lambda question: client.is_allowed("read", cerbos_principal(question), cerbos_resource(question))


def gathered(ask: Callable[[Question], Awaitable[bool]]) -> Way:
    return lambda questions: asyncio.gather(*map(ask, questions))


def awaited_in_turn(ask: Callable[[Question], Awaitable[bool]]) -> Way:
    async def way(questions: list[Question]) -> list[bool]:
        return [await ask(question) for question in questions]

    return way


def blocking(answer: Callable[[list[Question]], Iterable[bool]]) -> Way:
    async def way(questions: list[Question]) -> list[bool]:
        return list(answer(questions))

    return way


async def asyncio_ways(stack: AsyncExitStack, tcp: str, unix: str, cerbos: str) -> dict[str, dict[str, Way]]:
    stub = PolicyServiceStub(await stack.enter_async_context(grpc.aio.insecure_channel(tcp)))
    stream = stub.CheckStream()
    stack.callback(stream.cancel)

    async def unary(question: Question) -> bool:
        return bool((await stub.Check(request([question]), timeout=5)).decisions[0].allowed)

    async def streamed(question: Question) -> bool:
        await stream.write(request([question], pb.CheckStreamRequest))
        return bool((await stream.read()).decisions[0].allowed)

    asks = {
        STUBS: unary,
        CLIENT: through_client(await stack.enter_async_context(rightsd.AsyncClient(tcp))),
        SOCKET: through_client(await stack.enter_async_context(rightsd.AsyncClient(unix))),
        STREAM: streamed,
        CERBOS: through_cerbos(await stack.enter_async_context(AsyncCerbosClient(cerbos))),
    }
    return {
        "100 concurrent checks, asyncio": {name: gathered(asks[name]) for name in (STUBS, CLIENT, CERBOS)},
        "One check at a time, asyncio": {name: awaited_in_turn(ask) for name, ask in asks.items()},
    }


def blocking_ways(stack: AsyncExitStack, tcp: str, unix: str, cerbos: str) -> dict[str, dict[str, Way]]:
    stub = PolicyServiceStub(stack.enter_context(grpc.insecure_channel(tcp)))
    client, peer = stack.enter_context(rightsd.Client(tcp)), stack.enter_context(CerbosClient(cerbos))
    threads = stack.enter_context(ThreadPoolExecutor(THREADS))
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    responses = stub.CheckStream(iter(requests.get, None))
    stack.callback(requests.put, None)

    def streamed(question: Question) -> bool:
        requests.put(request([question], pb.CheckStreamRequest))
        return bool(next(responses).decisions[0].allowed)

    def stub_batch(questions: list[Question]) -> list[bool]:
        return [decision.allowed for decision in stub.Check(request(questions), timeout=5).decisions]

    def client_batch(questions: list[Question]) -> Iterable[bool]:
        return map(bool, client.check_many(native_principal(questions[0]), [("read", native_resource(it)) for it in questions]))

    def cerbos_batch(questions: list[Question]) -> list[bool]:
        entries = [{"actions": ["read"], "resource": cerbos_resource(question)} for question in questions]
        results = peer.check_resources(cerbos_principal(questions[0]), entries).results
        return [result.actions["read"] == EFFECT_ALLOW for result in results]

    def each(apply: Any, ask: Callable[[Question], bool]) -> Way:
        return blocking(lambda questions: apply(ask, questions))

    asks: dict[str, Callable[[Question], bool]] = {
        STUBS: lambda question: stub_batch([question])[0],
        CLIENT: through_client(client),
        SOCKET: through_client(stack.enter_context(rightsd.Client(unix))),
        STREAM: streamed,
        CERBOS: through_cerbos(peer),
    }
    return {
        "One check at a time, blocking": {name: each(map, ask) for name, ask in asks.items()},
        f"{THREADS} threads, blocking": {name: each(threads.map, asks[name]) for name in (STUBS, CLIENT, CERBOS)},
        "A batch of 100, blocking": {STUBS: blocking(stub_batch), CLIENT: blocking(client_batch), CERBOS: blocking(cerbos_batch)},
    }


async def microseconds_per_check(way: Way, questions: list[Question]) -> float:
    expected = [question.user == question.owner for question in questions]
    checks, start = 0, time.perf_counter()
    while time.perf_counter() - start < TURN_SECONDS:
        if list(await way(questions)) != expected:
            raise AssertionError("a client gave a wrong answer")
        checks += len(questions)
    return (time.perf_counter() - start) / checks * 1e6


def spread(values: list[float], digits: int) -> str:
    return f"{statistics.median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


async def compare(measure: str, ways: dict[str, Way], rounds: int) -> None:
    """The clients take turns, and each ratio is taken within one round. The first round only warms up."""
    questions = BATCH if "batch" in measure else QUESTIONS
    times = [{name: await microseconds_per_check(way, questions) for name, way in ways.items()} for _ in range(rounds + 1)][1:]
    for name in ways:
        own, speed = [turn[name] for turn in times], [turn[STUBS] / turn[name] for turn in times]
        against_client = [turn[name] / turn[CLIENT] for turn in times]
        print(f"| {measure} | {name} | {spread(own, 0)} | {spread(speed, 2)} | {spread(against_client, 2)} |", flush=True)


async def main(rounds: int) -> None:
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        unix = f"unix:{directory}/socket"
        tcp = stack.enter_context(Server(servers.RIGHTSD_POLICY, f"--listen={unix}")).address
        cerbos = stack.enter_context(servers.cerbos(directory))
        print(
            "| Measure | Client | µs for each check | Speed, as a multiple of the stubs' | Time, as a multiple of the client's |"
        )
        print("|---|---|---|---|---|")
        for measure, ways in (await asyncio_ways(stack, tcp, unix, cerbos) | blocking_ways(stack, tcp, unix, cerbos)).items():
            await compare(measure, ways, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    asyncio.run(main(parser.parse_args().rounds))
