import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { shop } from './apps.js';
import { httpApiEvent, restApiEvent } from './events.js';
import { serveFunctions } from './rig.js';

const routes = {
  'POST /echo': async ({ request, query }) => ({
    url: request.url,
    all: query.getAll('q'),
    cookie: request.headers.get('cookie'),
    bytes: [...new Uint8Array(await request.arrayBuffer())],
  }),
  'GET /binary': () =>
    new Response(Uint8Array.of(0xff, 0), {
      headers: [
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ],
    }),
  'GET /huge': () => 'x'.repeat(6_000_000),
};
let rig = {};
const bodyOf = async (event) => JSON.parse((await rig.query(event)).body);

beforeAll(async () => {
  rig = await serveFunctions(shop(routes), 'memory');
  await rig.send('texts', [
    ['a%b', 1, 1],
    ['a', 2, 1],
  ]);
});
afterAll(() => rig.close());

describe.each([httpApiEvent, restApiEvent])('%o', (eventOf) => {
  test.each(['prod', 'stores'])('the stage %s is no part of a route, and is in the OpenAPI document', async (stage) => {
    expect(await bodyOf(eventOf('/stores/texts/a%25b', { stage }))).toMatchObject({ key: 'a%b' });
    expect((await bodyOf(eventOf('/openapi.json', { stage }))).servers).toEqual([{ url: `/${stage}` }]);
    expect((await rig.query(eventOf('/', { stage }))).headers['content-type']).toMatch('text/html');
  });

  test('repeated parameters stay apart, and a body keeps its bytes', async () => {
    const event = eventOf('/echo?q=a%2Cb&q=c', { method: 'POST', stage: 'prod', body: '/wA=', isBase64Encoded: true });
    const url = 'https://api.example.com/prod/echo?q=a%2Cb&q=c';
    expect(await bodyOf(event)).toMatchObject({ url, all: ['a,b', 'c'], bytes: [0xff, 0] });
  });

  test('a key with .. in it is never taken for another key', async () => {
    const { statusCode, body } = await rig.query(eventOf('/stores/texts/x/../a'));
    expect([statusCode, JSON.parse(body).detail]).toEqual([400, expect.stringContaining('?key=')]);
  });

  test('a response over the limit becomes an error that says so', async () => {
    expect(await bodyOf(eventOf('/huge'))).toMatchObject({ status: 500, detail: expect.stringContaining('6 MB') });
  });

  test('HEAD has no body, and odd headers do no harm', async () => {
    const headers = { host: 'not a host', 'user-agent': '😀' };
    const event = eventOf('/stores/texts/a', { method: 'HEAD', headers, multiValueHeaders: null });
    expect(await rig.query(event)).toMatchObject({ statusCode: 200, body: '' });
  });
});

test('bytes and cookies take the form of each payload version', async () => {
  const binary = { body: '/wA=', isBase64Encoded: true };
  expect(await rig.query(httpApiEvent('/binary'))).toMatchObject({ ...binary, cookies: ['a=1', 'b=2'] });
  const multiValueHeaders = { 'set-cookie': ['a=1', 'b=2'] };
  expect(await rig.query(restApiEvent('/binary'))).toMatchObject({ ...binary, multiValueHeaders });
  expect((await bodyOf(httpApiEvent('/echo', { method: 'POST', cookies: ['a=1', 'b=2'] }))).cookie).toBe('a=1; b=2');
});

test("an HTTP API's payload 1.0 has a decoded path, with the stage in it", async () => {
  const event = restApiEvent('/prod/stores/texts/a%b', { version: '1.0' });
  expect(await bodyOf(event)).toMatchObject({ key: 'a%b' });
});

test("a custom domain's base path is no part of a route", async () => {
  const mapped = (path) => ({
    ...restApiEvent(path),
    path: `/shop${path}`,
    requestContext: { stage: 'prod', path: `/shop${path}` },
  });
  expect(await bodyOf(mapped('/stores/texts/a%25b'))).toMatchObject({ key: 'a%b' });
  expect((await bodyOf(mapped('/openapi.json'))).servers).toEqual([{ url: '/shop' }]);
  expect((await rig.query(mapped('/'))).statusCode).toBe(200);
});

test('an event with only a path and a method is enough', async () => {
  expect(await bodyOf({ httpMethod: 'GET', path: '/stores/texts', queryStringParameters: { key: 'a' } })).toMatchObject(
    { value: 2 },
  );
  expect(await bodyOf({ rawPath: '/stores/texts/a', requestContext: { http: { method: 'GET' } } })).toMatchObject({
    value: 2,
  });
});

test.each([
  [null, 'path'],
  [{ records: {} }, 'path'],
  [{ path: '/' }, 'httpMethod'],
  [{ rawPath: '/' }, 'requestContext.http.method'],
])('the event %j is refused for its lack of %s', async (event, field) => {
  await expect(rig.query(event)).rejects.toThrow(`The event has no "${field}"`);
});
