"""Concurrent checks share calls, and stay independent. The server's own metrics count the calls."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import rightsd
from conftest import eventually, owned_by, paused
from rightsd._client import MAX_CALLS

# This passes protobuf's limit on nesting, so the server refuses the whole call that holds it.
UNDECODABLE = (json.loads('{"all":[' * 30 + '{"rights_spec":' + '{"a":' * 20 + "1" + "}" * 21 + "]}" * 30), "handbook")
TOO_LARGE = ("read", {"type": "doc", "view": "x" * (5 << 20)})


def ask(client, number, **options):
    """Each number has a principal of its own, and is allowed if it is a multiple of three."""
    return client.allowed(number, "read", owned_by(number - number % 3), **options)


def expected(count):
    return [number % 3 == 0 for number in range(count)]


@pytest.fixture
async def tasks(server):
    async with rightsd.AsyncClient(server.address, timeout=30) as client:
        yield client


async def test_tasks_share_calls(tasks, server):
    assert await asyncio.gather(*(ask(tasks, number) for number in range(100))) == expected(100)
    assert server.calls() == 2


async def test_more_tasks_than_fit_in_a_call(tasks):
    assert await asyncio.gather(*(ask(tasks, number) for number in range(10_500))) == expected(10_500)


async def test_nothing_is_cached(tasks, server):
    for _ in range(5):
        assert await ask(tasks, 0)
    assert server.calls() == 5


@pytest.mark.parametrize("bad, code", [(UNDECODABLE, "INVALID_ARGUMENT"), (TOO_LARGE, "OUT_OF_RANGE")])
async def test_a_tasks_bad_item_fails_only_that_task(tasks, bad, code):
    checks = [*(ask(tasks, number) for number in range(9)), tasks.allowed("bo", *bad)]
    *good, failed = await asyncio.gather(*checks, return_exceptions=True)
    assert good == expected(9)
    assert failed.code == code


@pytest.mark.parametrize("turns", [1, 20])
async def test_a_cancelled_task_leaves_the_others(tasks, server, turns):
    with paused(server):
        running = [asyncio.create_task(ask(tasks, number)) for number in range(9)]
        # After one turn the checks are gathered, and after more their call is under way.
        for _ in range(turns):
            await asyncio.sleep(0)
        running[0].cancel()
        running[1].cancel()
    assert await asyncio.gather(*running[2:]) == expected(9)[2:]
    assert running[0].cancelled() and running[1].cancelled()


async def test_a_tasks_deadline_is_its_own(tasks, server):
    with paused(server):
        running = [asyncio.create_task(ask(tasks, number, timeout=0.05 if number % 2 else 30)) for number in range(8)]
        errors = await asyncio.gather(*running[1::2], return_exceptions=True)
    assert [error.code for error in errors] == ["DEADLINE_EXCEEDED"] * 4
    assert await asyncio.gather(*running[::2]) == expected(8)[::2]


async def test_closing_fails_the_tasks_that_wait(tasks, server):
    with paused(server):
        running = asyncio.gather(*(ask(tasks, number) for number in range(5)), return_exceptions=True)
        await asyncio.sleep(0.05)
        await tasks.close()
        assert [error.code for error in await running] == ["CANCELLED"] * 5


class Threads:
    """Fills the client's calls while the server is paused, so that further checks are sure to share one."""

    def __init__(self, client, pool):
        self.client, self.pool, self.channel = client, pool, client._channel()

    def occupy(self):
        first = [self.pool.submit(ask, self.client, 0) for _ in range(MAX_CALLS)]
        eventually(lambda: self.channel._calls == MAX_CALLS)
        return first

    def queue(self, count):
        before = len(self.channel._waiters)
        running = [self.pool.submit(ask, self.client, number) for number in range(count)]
        eventually(lambda: len(self.channel._waiters) == before + count)
        return running


@pytest.fixture
def threads(server):
    with ThreadPoolExecutor(40) as pool, rightsd.Client(server.address, timeout=30) as client:
        yield Threads(client, pool)


def test_threads_share_calls(threads, server):
    with paused(server):
        first, running = threads.occupy(), threads.queue(30)
    assert [each.result() for each in running] == expected(30)
    assert all(each.result() for each in first)
    assert server.calls() == MAX_CALLS + 1


def test_many_threads_each_get_their_own_answer(threads):
    assert list(threads.pool.map(lambda number: ask(threads.client, number), range(3000))) == expected(3000)
    eventually(lambda: threads.channel._calls == 0)


def test_a_threads_bad_item_or_deadline_is_its_own(threads, server):
    with paused(server):
        threads.occupy()
        bad = threads.pool.submit(threads.client.allowed, "bo", *UNDECODABLE)
        eventually(lambda: len(threads.channel._waiters) == 1)
        running, started = threads.queue(9), time.monotonic()
        with pytest.raises(rightsd.CallFailed, match="DEADLINE_EXCEEDED"):
            ask(threads.client, 0, timeout=0.05)
        assert time.monotonic() - started < 20
    assert bad.exception().code == "INVALID_ARGUMENT"
    assert [each.result() for each in running] == expected(9)


@pytest.mark.parametrize("ending", ["close", "kill"])
def test_threads_that_wait_fail_when_the_connection_ends(threads, server, ending):
    with paused(server):
        running = threads.occupy() + threads.queue(5)
        threads.client.close() if ending == "close" else server.process.kill()
        assert {each.exception().code for each in running} <= {"CANCELLED", "UNAVAILABLE"}
