import { beforeEach, describe } from 'vitest';
import type { Log } from '../../core/ports/log.js';
import { embeddedLog } from '../../log/embedded/index.js';
import { logContract } from './contract.js';
import { closedAfterTest, temporaryFolder } from './fixtures.js';

describe('the embedded log', () => {
  let inMemory: Log;
  let dir: string;
  beforeEach(() => {
    inMemory = embeddedLog();
    dir = temporaryFolder();
  });
  logContract('in memory', () => closedAfterTest(inMemory));
  logContract('in a folder', () => closedAfterTest(embeddedLog({ dir })));
});
