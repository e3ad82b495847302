import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SourceWatcher } from '../../offline/watch.js';
import { scratch } from './folders.js';

const SOON = { timeout: 10_000, interval: 25 };

function watched() {
  const dir = scratch();
  const sources = [join(dir, 'app.ts'), join(dir, 'lib', 'rules.ts')];
  const writeLib = () => {
    mkdirSync(join(dir, 'lib'), { recursive: true });
    writeFileSync(sources[1], '');
  };
  writeLib();
  const onSave = vi.fn();
  const watcher = new SourceWatcher(onSave);
  onTestFinished(() => watcher.close());
  watcher.follow(sources);
  const isSeen = async (change) => {
    onSave.mockClear();
    change();
    await vi.waitFor(() => expect(onSave).toHaveBeenCalled(), SOON);
  };
  return { watcher, sources, isSeen, writeLib, removeLib: () => rmSync(join(dir, 'lib'), { recursive: true }) };
}

test('sees saves in a folder that has been replaced, as a change of branch does', async () => {
  const { watcher, sources, isSeen, writeLib, removeLib } = watched();
  await isSeen(() => {
    removeLib();
    writeLib();
  });
  watcher.follow(sources);
  await isSeen(writeLib);
});

test('sees a folder come back whose loss broke the build', async () => {
  const { watcher, isSeen, writeLib, removeLib } = watched();
  await isSeen(removeLib);
  watcher.broken = true;
  await isSeen(writeLib);
});
