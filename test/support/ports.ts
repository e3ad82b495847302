import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:net';

/** Below the ports that the system gives to connections, and to servers that ask for port 0. */
const FIRST_PORT = 20_000;
const PAIRS = 5000;

/**
 * A loopback port for a program that binds it later, or again after a restart. This process holds the odd port above
 * it until it ends, which keeps the tests in other processes from reserving the same one.
 */
export async function reservePort(): Promise<number> {
  for (;;) {
    const port = FIRST_PORT + 2 * randomInt(PAIRS);
    const claim = await listenIfFree(port + 1);
    if (!claim) continue;
    const probe = await listenIfFree(port);
    await once((probe ?? claim).close(), 'close');
    if (!probe) continue;
    claim.unref();
    return port;
  }
}

async function listenIfFree(port: number): Promise<Server | undefined> {
  const server = createServer();
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return server;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
    throw error;
  }
}
