import { execFile } from 'node:child_process';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { runInNewContext } from 'node:vm';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { embeddedLog } from '../../log/embedded/index.js';
import { closedAfterTest, numbers, readAll, records, temporaryFolder, values } from './fixtures.js';

const open = (dir: string) => closedAfterTest(embeddedLog({ dir }));

/** A script that has `embeddedLog`. The platform has no built-in modules, so importing one fails the build. */
function bundle(script: string): string {
  const resolveDir = fileURLToPath(new URL('../../log/embedded', import.meta.url));
  const stdin = { contents: `import { embeddedLog } from './index.js'; ${script}`, resolveDir };
  return buildSync({ stdin, bundle: true, platform: 'neutral', format: 'iife', write: false }).outputFiles[0].text;
}

/** A closed log with one append and then one transaction, and where the transaction starts in its file. */
async function written() {
  const dir = temporaryFolder();
  const file = join(dir, 'journal');
  const log = open(dir);
  await log.createTopic('t', { partitions: 2 });
  const writer = await log.transactionalWriter('w');
  await log.append('t', 0, records('first'));
  const last = statSync(file).size;
  const batches = [0, 1].map((partition) => ({ topic: 't', partition, records: records('last') }));
  await writer.commit(batches, { group: 'g', offsets: [{ topic: 't', partition: 0, offset: 1 }] });
  await log.close();
  return { dir, file, last, whole: readFileSync(file) };
}

test('records and offsets survive a restart', async () => {
  const log = open((await written()).dir);
  expect(values(await readAll(log, 't'))).toEqual(['first', 'last']);
  expect(await log.groupOffsets('g')).toEqual([{ topic: 't', partition: 0, offset: 1 }]);
});

test('a last write that is torn anywhere, or ends in zeros, is dropped whole, and the log goes on', async () => {
  const { dir, file, last, whole } = await written();
  const cuts = [last + 1, last + 8, last + 23, last + 24, whole.length - 2];
  for (let cut = last + 25; cut < whole.length - 2; cut += 29) cuts.push(cut);
  for (const cut of cuts) {
    for (const length of [cut, whole.length]) {
      writeFileSync(file, Buffer.concat([whole.subarray(0, cut)], length));
      const log = embeddedLog({ dir });
      expect(await log.groupOffsets('g'), `cut at ${cut}`).toEqual([]);
      expect(await log.append('t', 0, records('next'))).toBe(2);
      await log.close();
      const reopened = embeddedLog({ dir });
      expect(values(await readAll(reopened, 't', 0))).toEqual(['first', 'next']);
      expect(await readAll(reopened, 't', 1)).toEqual([]);
      await reopened.close();
    }
  }
});

test('damage before the last write is an error, and the file is left as it is', async () => {
  const { dir, file, whole } = await written();
  whole[whole.indexOf('first')] ^= 1;
  writeFileSync(file, whole);
  const log = open(dir);
  await expect(log.read('t', 0, 0)).rejects.toThrow(/journal is damaged.*restore it from a copy/);
  await expect(log.append('t', 0, records('next'))).rejects.toThrow(/damaged/);
  expect(readFileSync(file)).toEqual(whole);
});

test.each([
  ['a newer format', 'millrace-log 2 anything', /has format 2, and this Millrace reads format 1: upgrade/],
  ['some other file', 'Dear diary', /is not an embedded log/],
])('%s is refused, and left as it is', async (_, content, message) => {
  const dir = temporaryFolder();
  writeFileSync(join(dir, 'journal'), content);
  await expect(open(dir).createTopic('t', { partitions: 1 })).rejects.toThrow(message);
  expect(readFileSync(join(dir, 'journal'), 'utf8')).toBe(content);
});

test('a folder that is deleted while in use, or cannot be made, is an error', async () => {
  const { dir, file } = await written();
  await expect(open(join(file, 'below')).listTopics()).rejects.toThrow(/Cannot open the embedded log/);
  const log = open(dir);
  await log.listTopics();
  rmSync(file);
  await expect(log.append('t', 0, records('lost'))).rejects.toThrow(/deleted while in use/);
});

test('processes that share a folder agree on every offset', async () => {
  const dir = join(temporaryFolder(), 'not yet made');
  const script = join(temporaryFolder(), 'writer.js');
  const source = `(async () => {
    const [dir, name] = process.argv.slice(2);
    const log = embeddedLog({ dir });
    const record = (text) => ({ key: null, value: Buffer.from(text), timestamp: 1 });
    await log.createTopic('t', { partitions: 2 });
    await log.append('t', 1, [record(name)]);
    await log.read('t', 1, 2, { waitMs: 100000 });
    const ends = [];
    for (let i = 0; i < 60; i++) ends.push(await log.append('t', 0, [record((name + i).padEnd(i * 500))]));
    console.log(JSON.stringify(ends));
  })();`;
  writeFileSync(script, bundle(source));
  const names = ['a', 'b', 'c'];
  const outputs = await Promise.all(names.map((name) => promisify(execFile)(process.execPath, [script, dir, name])));
  const read = values(await readAll(open(dir), 't'));
  expect(read).toHaveLength(180);
  for (const [i, name] of names.entries()) {
    const ends: number[] = JSON.parse(outputs[i].stdout);
    expect(ends.map((end) => read[end - 1]?.trim())).toEqual(numbers(60).map((n) => name + n));
  }
});

test('in memory it runs with nothing of Node, and says so when given a folder', async () => {
  const script = bundle(`globalThis.result = (async () => {
    const log = embeddedLog();
    await log.createTopic('t', { partitions: 1 });
    const waiting = log.read('t', 0, 0, { waitMs: 100000 });
    await log.append('t', 0, [{ key: null, value: Uint8Array.of(7), timestamp: 1, headers: [{ key: 'é', value: null }] }]);
    const [{ value, headers }] = (await waiting).records;
    return [value[0], headers[0].key, await embeddedLog({ dir: 'x' }).listTopics().catch((error) => error.message)];
  })();`);
  const web = { TextEncoder, TextDecoder, crypto, performance, setTimeout, clearTimeout, clearInterval };
  const result = await runInNewContext(`${script}; result`, web);
  expect([...result]).toEqual([7, 'é', expect.stringContaining('This runtime has no files')]);
});
