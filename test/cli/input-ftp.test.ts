import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { expect, it, onTestFinished, vi } from 'vitest';
import { readRecords } from '../../cli/input/index.js';
import { collect } from './input-kit.js';
import { terminal } from './terminal.js';

const NUMBERS = Array.from({ length: 20_000 }, (_, i) => i);
const FILE = Buffer.from(`name,n\n${NUMBERS.map((n) => `é${n},${n}\n`).join('')}`);

interface Faults {
  /** The bytes that each transfer sends before it ends early. */
  cuts?: number[];
  /** What the server says after a cut. Without it, it hangs up. */
  afterCut?: string;
  busy?: number;
  noRest?: boolean;
  changing?: boolean;
}

async function listen(server: Server) {
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** Just enough of FTP to serve one file to one user. */
async function serve({ cuts = [], afterCut, busy = 0, noRest, changing }: Faults = {}) {
  const starts: number[] = [];
  const open = new Set<Socket>();
  let refused = 0;
  const server = createServer((control) => {
    open.add(control.on('error', () => {}).on('close', () => open.delete(control)));
    let start = 0;
    let data: Promise<Socket>;
    const answers: Record<string, (argument: string) => string | Promise<string>> = {
      USER: () => '331 password',
      PASS: (password) => (password === 'p@ss' ? '230 in' : '530 Login incorrect.'),
      TYPE: () => '200 ok',
      STRU: () => '200 ok',
      SIZE: () => `213 ${FILE.length}`,
      MDTM: () => `213 2024010100000${changing ? starts.length : 0}`,
      REST(offset) {
        start = noRest ? 0 : Number(offset);
        return noRest ? '502 no' : '350 ok';
      },
      async EPSV() {
        const passive = createServer();
        data = once(passive, 'connection').then(([socket]) => socket.on('error', () => {}));
        return `229 (|||${await listen(passive)}|)`;
      },
      async RETR(path) {
        if (path !== 'pub/my data.csv') return '550 No such file.';
        const cut = cuts[starts.push(start) - 1];
        control.write('150 here\r\n');
        const socket = (await data).end(FILE.subarray(start, cut === undefined ? undefined : start + cut));
        await new Promise((resolve) => socket.resume().on('close', resolve));
        if (cut !== undefined && !afterCut) control.destroy();
        return cut === undefined ? '226 done' : (afterCut as string);
      },
    };
    control.write(refused++ < busy ? '421 busy\r\n' : '220 hello\r\n');
    createInterface(control)
      .on('error', () => {})
      .on('line', async (line) =>
        control.write(`${(await answers[line.slice(0, 4)]?.(line.slice(5))) ?? '502 no'}\r\n`),
      );
  });
  return { url: `ftp://ann:p%40ss@127.0.0.1:${await listen(server)}/pub/my%20data.csv`, starts, open };
}

const QUICK = { backoffMs: 1, retries: 2 };

it.for([
  ['a sound server', {}, [0]],
  ['a busy server', { busy: 2 }, [0]],
  ['transfers that break within a character', { cuts: [8, 6, 6, 6], afterCut: '426 broken' }, [0, 8, 14, 20, 26]],
  ['a transfer that is short, and said to be whole', { cuts: [1000], afterCut: '226 done' }, [0, 1000]],
  ['a server that hangs up', { cuts: [100_000] }, [0, 100_000]],
  ['a server that cannot resume', { cuts: [100_000], noRest: true }, [0, 0]],
] as [string, Faults, number[]][])('reads each row once from %s', async ([, faults, expectedStarts]) => {
  const { url, starts } = await serve(faults);
  const { values } = await collect(url, QUICK);
  expect(JSON.stringify(values())).toBe(JSON.stringify(NUMBERS.map((n) => ({ name: `é${n}`, n }))));
  expect(starts).toEqual(expectedStarts);
});

it('backs off, and gives up without showing the password', async () => {
  const { url } = await serve({ busy: 9 });
  const notices: string[] = [];
  const error = await collect(url, { ...QUICK, onNotice: (notice) => notices.push(notice) }).catch(String);
  expect(error).toMatch(/Cannot read ftp:\/\/127.0.0.1:\d+\/pub.*421 busy, after 2 retries/);
  expect(notices.map((notice) => /in (\d+) ms/.exec(notice)?.[1])).toEqual(['1', '2']);
  expect(`${error} ${notices}`).not.toMatch(/p(%40|@)ss/);
});

it('does not retry what the server refuses, or a URL that holds a line break', async () => {
  const { url } = await serve();
  await expect(collect(url.replace('p%40ss', 'x'))).rejects.toThrow(/530 Login incorrect. Check the path, the user/);
  await expect(collect(`${url}x`)).rejects.toThrow(/550 No such file. Check/);
  await expect(collect(`${url}%0d%0aNOOP`)).rejects.toThrow(/give it as ftp:/);
});

it('does not join two versions of a file', async () => {
  const { url } = await serve({ cuts: [1000], afterCut: '426 broken', changing: true });
  await expect(collect(url, QUICK)).rejects.toThrow(/changed on the server/);
});

it('resumes after a row, and hangs up when the reader stops', async () => {
  const { url, open } = await serve();
  const batches = readRecords(url, { afterRow: 5, key: 'n' });
  expect((await batches.next()).value[0]).toMatchObject({ row: 6, line: 7, key: '5' });
  await batches.return(undefined);
  await vi.waitFor(() => expect(open.size).toBe(0), { timeout: 30_000 });
});

it('is a source for produce, which outlasts a broken transfer and never prints the password', async () => {
  const { url } = await serve({ cuts: [100_000] });
  const { millrace } = terminal();
  const { stdout, stderr } = await millrace('produce', 't', url, '--value', 'n', '--partitions', 1, '--backoff-ms', 1);
  expect(stdout).toBe('Sent 20,000 records to "t".\n');
  expect(stderr).toContain('ftp://127.0.0.1');
  expect(stderr).not.toMatch(/p(%40|@)ss/);
  expect((await millrace('consume', 't')).lines.map((line) => Number(line.split('\t')[2]))).toEqual(NUMBERS);
});
