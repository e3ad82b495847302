import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP proxy on loopback that breaks connections on demand. Set `target` to the port behind it. */
export async function startProxy() {
  const links = new Set<{ sockets: Socket[]; silent: boolean }>();
  const doomed = new Set<number>();
  const server = createServer((client) => {
    const upstream = connect(proxy.target, '127.0.0.1');
    const link = { sockets: [client, upstream], silent: false };
    let loseAnswer = false;
    links.add(link);
    const cut = () => {
      links.delete(link);
      for (const socket of link.sockets) socket.destroy();
    };
    for (const socket of link.sockets) socket.setNoDelay(true).on('error', cut).on('close', cut);
    client.on('data', (data) => {
      if (link.silent) return;
      if (data.length > 6 && data.readInt32BE(0) === data.length - 4) loseAnswer ||= doomed.delete(data.readInt16BE(4));
      upstream.write(data);
    });
    upstream.on('data', (data) => {
      if (loseAnswer) cut();
      else if (!link.silent) client.write(data);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = {
    port: (server.address() as AddressInfo).port,
    target: 0,
    /** The API keys whose next small request reaches the broker, and has its connection cut in place of the answer. */
    doomed,
    cut() {
      for (const { sockets } of links) sockets[0].resetAndDestroy();
    },
    /** The connections stay open and carry nothing more, as after a NAT has forgotten them. */
    silence() {
      for (const link of links) link.silent = true;
    },
    async stop() {
      proxy.cut();
      await once(server.close(), 'close');
    },
  };
  return proxy;
}
