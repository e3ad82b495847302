import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { unzipSync } from 'fflate';
import { idsOf } from '../../../deploy/stack/template.js';
import { resolved } from './template.js';
import { node24 } from './tools.js';

const RUNTIME = `
const [file, name] = process.argv[1].split('.');
const loading = import('./' + file + '.mjs');
process.on('message', async ({ event, ms }) => {
  const end = Date.now() + ms;
  const context = { getRemainingTimeInMillis: () => end - Date.now() };
  const call = async () => (await loading)[name](event, context);
  process.send(await call().then((result) => ({ result }), (error) => ({ error: error.stack })));
});`;

/** Unpacks a function into an empty folder, and runs it with the template's environment and a loopback endpoint. */
export async function startFunction({ template, zip }, handler, endpoint) {
  const { Handler, Environment, Timeout } = resolved(template, template.Resources[idsOf(handler).function].Properties);
  const cwd = await mkdtemp(join(tmpdir(), 'millrace-function-'));
  for (const [name, bytes] of Object.entries(unzipSync(await zip(handler)))) await writeFile(join(cwd, name), bytes);
  const env = {
    ...Environment.Variables,
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: handler,
    AWS_SECRET_ACCESS_KEY: 'offline',
    AWS_ENDPOINT_URL: endpoint,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  const stdio = ['ignore', 'pipe', 'pipe', 'ipc'];
  const child = spawn(await node24(), ['--input-type=module', '-e', RUNTIME, Handler], { cwd, env, stdio });
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  return {
    output: () => output,
    signal: (name) => child.kill(name),
    async invoke(event, ms = Timeout * 1000) {
      child.send({ event, ms });
      const crash = exited.then(() => [{ error: `The function exited:\n${output}` }]);
      const [{ result, error }] = await Promise.race([once(child, 'message'), crash]);
      if (error) throw new Error(error);
      return result;
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
      await rm(cwd, { recursive: true });
    },
  };
}

/** A GET request as an HTTP API passes it on. */
export function httpEvent(url) {
  const [rawPath, rawQueryString = ''] = url.split('?');
  const http = { method: 'GET', path: rawPath };
  const requestContext = { http, stage: '$default', domainName: 'api.example.com' };
  return { version: '2.0', routeKey: 'GET /{proxy+}', rawPath, rawQueryString, headers: {}, requestContext };
}
