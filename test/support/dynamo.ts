import type { Server } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { DynamoDBClient, paginateScan } from '@aws-sdk/client-dynamodb';

const dynalite = createRequire(import.meta.url)('dynalite');

export function clientFor(endpoint: string) {
  return new DynamoDBClient({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: 'offline', secretAccessKey: 'offline' },
  });
}

/** A dynalite in memory, on loopback. */
export async function startDynalite() {
  const server: Server = dynalite({ createTableMs: 0, deleteTableMs: 0 });
  // A client that was busy for longer than the default would write to sockets that are being closed.
  server.keepAliveTimeout = 0;
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  let tables = 0;
  return {
    endpoint,
    newTable: () => `table-${++tables}`,
    async items(table: string) {
      const items = [];
      const client = clientFor(endpoint);
      for await (const page of paginateScan({ client }, { TableName: table })) items.push(...(page.Items ?? []));
      client.destroy();
      return items;
    },
    async stop() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

export type Dynalite = Awaited<ReturnType<typeof startDynalite>>;
