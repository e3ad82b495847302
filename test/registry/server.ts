import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

export const USER = { type: 'record', name: 'User', fields: [{ name: 'name', type: 'string' }] };
export const USER_WITH_AGE = { ...USER, fields: [...USER.fields, { name: 'age', type: 'int', default: -1 }] };

/** A zero byte, a schema id, and a body given in hex. */
export const framed = (id: number, body: string) => Buffer.from(`00${id.toString(16).padStart(8, '0')}${body}`, 'hex');

/** The part of the Schema Registry's REST API that a serde uses, on loopback, for the length of one test. */
export async function startRegistry() {
  const schemas: { schema: string }[] = [];
  const subjects = new Map<string, number[]>();
  const registry = {
    url: '',
    subjects,
    requests: [] as string[],
    authorizations: [] as (string | undefined)[],
    /** Answers in the registry's place. */
    fault: undefined as ((response: ServerResponse) => void) | undefined,
    add(subject: string, schema: unknown, more: object = {}): number {
      const entry = { schema: JSON.stringify(schema), ...more };
      const id = schemas.findIndex((each) => each.schema === entry.schema) + 1 || schemas.push(entry);
      subjects.set(subject, [...new Set([...(subjects.get(subject) ?? []), id])]);
      return id;
    },
  };

  function answer([kind, name = '', part, version]: string[], body: string): [number, unknown] {
    const ids = subjects.get(name);
    const found = (id = 0): [number, unknown] =>
      schemas[id - 1] ? [200, { id, ...schemas[id - 1] }] : [404, { error_code: 40403, message: 'Schema not found' }];
    if (kind === 'schemas') return found(Number(part));
    if (part === 'versions' && body) {
      const schema = JSON.parse(JSON.parse(body).schema);
      const clashes = ids?.some((id) => JSON.parse(schemas[id - 1].schema).name !== schema.name);
      return clashes ? [409, { error_code: 409, message: 'incompatible' }] : [200, { id: registry.add(name, schema) }];
    }
    if (!ids) return [404, { error_code: 40401, message: 'Subject not found' }];
    return found(
      body ? ids.find((id) => schemas[id - 1].schema === JSON.parse(body).schema) : ids[Number(version) - 1],
    );
  }

  const server = createServer(async (request, response) => {
    const { pathname } = new URL(request.url ?? '', 'http://127.0.0.1');
    const body = await text(request);
    registry.requests.push(`${request.method} ${pathname}`);
    registry.authorizations.push(request.headers.authorization);
    if (registry.fault) return registry.fault(response);
    const [status, json] = answer(pathname.split('/').slice(1).map(decodeURIComponent), body);
    response.writeHead(status).end(JSON.stringify(json));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  registry.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return registry;
}
