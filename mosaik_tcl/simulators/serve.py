"""Host a simulator for Worlds on other machines, through mosaik's own remote protocol."""

import asyncio
import contextlib
from collections.abc import Callable

import mosaik_api_v3
from mosaik_api_v3.connection import Channel, EndOfRequests

from mosaik_tcl.base.errors import InputError


async def _serve(
    simulator: type, host: str, port: int, once: bool, say: Callable[[str], None]
) -> None:
    done = asyncio.Event()

    async def session(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        channel = Channel(reader, writer)
        try:
            served = simulator()
            served.runs_foreign_kinds = False  # whoever reaches a population must not run code
            await mosaik_api_v3.run_simulator(channel, served, api_compliant=True)
        except (EndOfRequests, ConnectionError):
            pass
        except Exception as error:  # one World's fault must not take the server from the others
            say(f"a connection ended with {type(error).__name__}: {error}")
        finally:
            with contextlib.suppress(ConnectionError):
                await channel.close()
            if once:
                done.set()

    try:
        server = await asyncio.start_server(session, host, port)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host"
        ) from None
    async with server:
        say(f"serving {simulator.__name__} on {host}:{server.sockets[0].getsockname()[1]}")
        await done.wait()


def serve(simulator: type, host: str, port: int, once: bool, say: Callable[[str], None]) -> None:
    """Each connection gets a new simulator. The protocol has no authentication."""
    asyncio.run(_serve(simulator, host, port, once, say))
