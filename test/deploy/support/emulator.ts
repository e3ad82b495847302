import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, dirname } from 'node:path';
import { vi } from 'vitest';
import { reservePort } from '../../support/ports.js';
import { node24, pythonWith } from './tools.js';

/** Starts MiniStack on loopback. It runs functions as processes of its own, here on Node 24, with its files in `dir`. */
export async function startEmulator(dir) {
  const [python, node] = await Promise.all([pythonWith('ministack'), node24()]);
  const url = `http://127.0.0.1:${await reservePort()}`;
  const env = {
    PATH: dirname(node) + delimiter + process.env.PATH,
    HOME: dir,
    TMPDIR: dir,
    BIND_HOST: '127.0.0.1',
    MINISTACK_HOST: '127.0.0.1',
    GATEWAY_PORT: new URL(url).port,
    // These two would listen on every interface.
    SFTP_ENABLED: '0',
    IOT_MTLS_ENABLED: '0',
    AWS_ENDPOINT_URL: url,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  // In a group of its own, so that its functions end with it.
  const child = spawn(python, ['-m', 'ministack'], { env, cwd: dir, detached: true, stdio: 'ignore' });
  const exited = once(child, 'exit');
  const stop = async () => {
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await exited;
  };
  try {
    await vi.waitFor(() => fetch(`${url}/_ministack/health`), { timeout: 120_000, interval: 200 });
  } catch (error) {
    await stop();
    throw error;
  }
  return { url, stop };
}
